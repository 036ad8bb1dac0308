"""Warns of load curves that are well formed, but probably not what the user means."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.config.spreadsheet import Row, Sheet

_HIGHEST_MEAN, _HIGHEST_PEAK = 1.5, 3.0  # times the model's load
_LONG_STEPS, _LEAST_GAP_H = 3, 2.0


def warn_of_units(sheet: Sheet, column: int, factors: Floats) -> None:
    sizes = np.abs(factors[np.isfinite(factors)])
    if len(sizes) and (sizes.mean() > _HIGHEST_MEAN or sizes.max() > _HIGHEST_PEAK):
        cause = f"{sheet.headings[column]} is {sizes.min():g} to {sizes.max():g}"
        remedy = "it is taken as a factor on the model's power, so divide by that"
        sheet.findings.warn(sheet.heading_line, f"{cause}, which looks like MW", remedy)


def warn_of_gaps(sheet: Sheet, rows: list[Row], steps_h: Floats) -> None:
    """`steps_h` are from each of the rows to the next."""
    is_long = steps_h > max(_LONG_STEPS * float(np.median(steps_h)), _LEAST_GAP_H)
    if is_long.any():
        others = f", the longest of {is_long.sum()}" * int(is_long.sum() > 1)
        cause = f"a gap of {steps_h.max():,.1f} hours follows{others}"
        sheet.findings.warn(rows[steps_h.argmax()].line, cause, "it is bridged by a straight line")


def warn_of_zeros(sheet: Sheet, column: int, factors: Floats) -> None:
    """Of a whole network's load, which is how many exports mark a gap."""
    if len(zeros := np.flatnonzero(factors == 0)) and factors.any():
        cause = f"{sheet.headings[column]} is 0 in {len(zeros):,} rows, which looks like a gap"
        sheet.findings.warn(sheet.rows[zeros[0]].line, cause, "it is taken as no load")
