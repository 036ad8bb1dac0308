"""The tables that give a transformer's or a shunt's data step by step."""

from collections.abc import Sequence, Set
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from vvcd.formats.pandapower.rows import Row
from vvcd.formats.refusals import RefusalError


class Characteristic:
    """Some columns of one element's rows: straight between steps, and past the last."""

    def __init__(self, net: Any, table: str, element: Row, columns: Sequence[str]) -> None:
        key, frame = element.number("id_characteristic_table"), net.get(table)
        if frame is None or not (frame.id_characteristic == key).any():
            raise RefusalError(f"it depends on {table}, which has no rows for it")
        rows = frame[frame.id_characteristic == key].drop_duplicates("step").sort_values("step")
        values = rows.reindex(columns=list(columns)).to_numpy(float, na_value=np.nan)
        if not np.isfinite(values).all():
            raise RefusalError(f"its rows in {table} lack some of {', '.join(columns)}")
        self.steps, self._table = set(rows.step), table
        self._spline = make_interp_spline(
            rows.step.to_numpy(float), values, k=min(1, len(rows) - 1)
        )

    def require(self, steps: Set[float]) -> None:
        if missing := steps - self.steps:
            raise RefusalError(f"{self._table} has no row for its step {min(missing):g}")

    def at(self, step: float) -> list[float]:
        return self._spline(step).tolist()
