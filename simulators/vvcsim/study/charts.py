"""Line charts over time, as SVG that needs nothing else."""

from collections.abc import Sequence
from html import escape
from math import ceil, floor, log10
from typing import Any

import numpy as np

from vvcd.arrays import Floats

_WIDTH, _HEIGHT = 520, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 16, 10, 26
_MOST_POINTS = 576
_MOST_TICKS = 6
_HOUR_STEPS = (0.25, 0.5, 1, 2, 4, 6, 12, 24, 48, 168, 336, 720, 2160)

Line = tuple[str, Floats]  # its style class, and its values at even times


def chart(
    title: str, hours: tuple[float, float], lines: Sequence[Line], limits: Sequence[float] = ()
) -> str:
    values = np.concatenate([*(each for _, each in lines), limits])
    ticks = _round_ticks(float(values.min()), float(values.max()))

    def x(hour: Floats | float) -> Any:
        return np.interp(hour, hours, [_LEFT, _WIDTH - _RIGHT])

    def y(value: Floats | float) -> Any:
        return np.interp(value, ticks[[0, -1]], [_HEIGHT - _BOTTOM, _TOP])

    def rule(style: str, value: float) -> str:
        return f'<path class="{style}" d="M{_LEFT} {y(value):.1f}H{_WIDTH - _RIGHT}"/>'

    parts = [rule("grid", tick) for tick in ticks] + [rule("limit", limit) for limit in limits]
    parts += [f'<text class="y" x="{_LEFT - 6}" y="{y(t) + 4:.1f}">{t:z,g}</text>' for t in ticks]
    parts += [
        f'<text class="x" x="{x(h):.1f}" y="{_HEIGHT - 8}">{text}</text>'
        for h, text in _time_ticks(*hours)
    ]
    for style, series in lines:
        kept = _extremes(series)
        times = hours[0] + kept / len(series) * (hours[1] - hours[0])
        points = " ".join(
            f"{a:.1f},{b:.1f}" for a, b in zip(x(times), y(series[kept]), strict=True)
        )
        parts.append(f'<polyline class="{style}" points="{points}"/>')
    svg = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
    return f"<figure><figcaption>{escape(title)}</figcaption>{svg}{''.join(parts)}</svg></figure>"


def _extremes(series: Floats) -> np.ndarray:
    """The places of the least and the most in each stretch, so that no brief violation is lost."""
    stretches = np.array_split(np.arange(len(series)), min(len(series), _MOST_POINTS // 2))
    ends = [(each[series[each].argmin()], each[series[each].argmax()]) for each in stretches]
    return np.union1d(ends, [len(series) - 1])


def _round_ticks(low: float, high: float) -> Floats:
    high = high if high - low > 1e-6 else low + 1
    unit = 10.0 ** floor(log10((high - low) / _MOST_TICKS))
    step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) <= _MOST_TICKS)
    return np.arange(floor(low / step), ceil(high / step) + 1) * step


def _time_ticks(first: float, last: float) -> list[tuple[float, str]]:
    step = next(
        (each for each in _HOUR_STEPS if (last - first) / each <= _MOST_TICKS), _HOUR_STEPS[-1]
    )
    hours = [k * step for k in range(ceil(first / step), floor(last / step) + 1)]
    if step >= 24:
        return [(hour, f"day {hour / 24 + 1:.0f}") for hour in hours]
    return [(hour, f"{int(hour % 24):02}:{round(hour % 1 * 60):02}") for hour in hours]
