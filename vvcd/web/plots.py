"""What the page needs once per cycle: each node's voltage, and the trends. Internal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.state.durable import DAY_S
from vvcd.web.board import Estimate, Span, StatusBoard
from vvcd.web.document import Document

_NO_SAMPLE = (np.nan, np.nan, np.nan)
_LONGEST_STEP_S = 600


def plots_document(board: StatusBoard) -> Document:
    estimate, is_current = board.last_estimate, board.cycle.decision.outlook is not None
    return {
        "estimate": _estimate(estimate, is_current) if estimate else None,
        "trend": _trend(board),
    }


def numbers(values: Floats, digits: int) -> list[Any]:
    """Rounded, with None for what JSON can't hold."""
    listed = np.round(values, digits).astype(object)
    listed[~np.isfinite(values)] = None
    return listed.tolist()


def _estimate(estimate: Estimate, is_current: bool) -> Document:
    outlook = estimate.outlook
    metered = np.flatnonzero(np.isfinite(outlook.measured_pu))
    return {
        "layout_id": estimate.topology_id,
        "time_s": estimate.time_s,
        "is_current": is_current,
        "voltages_pu": numbers(outlook.voltages_pu, 5),
        "planned_pu": numbers(outlook.planned_voltages_pu, 5),
        "margins_pu": None if outlook.margins_pu is None else numbers(outlook.margins_pu, 4),
        "metered_nodes": metered.tolist(),
        "measured_pu": numbers(outlook.measured_pu[metered], 5),
    }


def _trend(board: StatusBoard) -> Document:
    # Times are counted back from the last cycle, so a step of the wall clock leaves them in order.
    wall_offset_s = (board.cycle.time_s or 0) - board.cycle.ended_s
    rows = [
        (
            at_s + wall_offset_s,
            *((now.loss_kw, now.min_voltage_pu, now.max_voltage_pu) if now else _NO_SAMPLE),
        )
        for at_s, now in board.trend
    ]
    earlier = _earlier(board.intervals, rows[-1][0] - DAY_S, rows[0][0]) if rows else []
    time_s, loss_kw, min_pu, max_pu = np.array([*earlier, *rows], float).reshape(-1, 4).T
    return {
        "time_s": numbers(time_s, 2),
        "loss_kw": numbers(loss_kw, 3),
        "min_pu": numbers(min_pu, 4),
        "max_pu": numbers(max_pu, 4),
    }


def _earlier(spans: Sequence[Span], since_s: float, until_s: float) -> list[tuple[Any, ...]]:
    """From the stored figures, with a gap wherever the daemon did not run."""
    rows: list[tuple[Any, ...]] = []
    spans = sorted((s for s in spans if since_s <= s.time_s < until_s - 1), key=lambda s: s.time_s)
    for k, span in enumerate(spans, 1):
        loss_kw = span.loss_kwh * 3600 / span.estimated_s if span.estimated_s else None
        rows.append((span.time_s, loss_kw, span.min_voltage_pu, span.max_voltage_pu))
        if (spans[k].time_s if k < len(spans) else until_s) - span.time_s > _LONGEST_STEP_S:
            rows.append((span.time_s + 1, *_NO_SAMPLE))
    return rows
