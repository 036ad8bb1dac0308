"""The field's truth over time, sampled alike for every controller."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from vvcd.arrays import Floats
from vvcd.network.exchange import ExchangeBand
from vvcsim.truth import Truth

VIOLATION_PU = 1e-5  # less is the power flow's rounding


@dataclass(frozen=True, eq=False)
class Run:
    """By sample. A share is of that sample's time."""

    loss_kw: Floats
    drawn_kw: Floats
    generated_kw: Floats
    curtailed_kw: Floats
    kw_per_cvr_factor: Floats
    violating_share: Floats
    unbalanced_share: Floats
    outside_band_share: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    violation_pu: Floats  # at the worst node
    unbalance_percent: Floats  # at the worst bus
    steps: Floats  # made in it: sample, tap or bank
    reasons: Counter[str] = field(default_factory=Counter)
    setpoints: int = 0

    @staticmethod
    def of(rows: Sequence[tuple[float, ...]], steps: Floats) -> "Run":
        """`rows` are from `sample`."""
        return Run(**dict(zip(_SERIES, [*np.array(rows, float).T, steps], strict=True)))  # type: ignore[arg-type]

    @staticmethod
    def joined(runs: Sequence["Run"]) -> "Run":
        series = {name: np.concatenate([getattr(each, name) for each in runs]) for name in _SERIES}
        reasons = sum((each.reasons for each in runs), Counter[str]())
        return Run(**series, reasons=reasons, setpoints=sum(each.setpoints for each in runs))

    def condensed(self, count: int) -> "Run":
        """With one sample for each so many, and the same figures."""
        series = {}
        for name, combine in zip(_SERIES, _COMBINING, strict=True):
            values = getattr(self, name)
            series[name] = combine(
                values.reshape(len(values) // count, count, *values.shape[1:]), 1
            )
        return replace(self, **series)


_SERIES = [each.name for each in fields(Run)][:-2]
_COMBINING: tuple[Any, ...] = (*[np.mean] * 8, np.min, np.max, np.max, np.max, np.sum)


def sample(truth: Truth, bands: Sequence[ExchangeBand]) -> tuple[float, ...]:
    network = truth.network
    outside_kvar = sum(map(truth.outside_kvar, bands))
    return (
        truth.loss_kw,
        truth.drawn_kw,
        truth.generated_kw,
        truth.curtailed_kw,
        truth.kw_per_cvr_factor,
        truth.worst_violation_pu > VIOLATION_PU,
        truth.max_unbalance_percent > network.max_unbalance_percent,
        outside_kvar > VIOLATION_PU * network.size_kva,
        truth.min_voltage_pu,
        truth.max_voltage_pu,
        truth.worst_violation_pu,
        truth.max_unbalance_percent,
    )
