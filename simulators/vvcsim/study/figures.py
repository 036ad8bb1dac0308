"""A study in numbers, and what they say."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from vvcd.control.results.reasons import DECIDED
from vvcd.network.devices import DeviceKind
from vvcsim.study.runs import TICK_S, Day, Study

VIOLATION_PU = 1e-5  # less is the power flow's rounding
_WORTH_SAYING = 0.001  # of the objective

# By field of Figures: its heading and format.
COLUMNS = {
    "loss_kwh": ("Loss, kWh", ",.1f"),
    "energy_kwh": ("Energy, kWh", ",.0f"),
    "violation_minutes": ("Violation, minutes", ",.1f"),
    "worst_violation_pu": ("Worst, pu", ".4f"),
    "max_unbalance_percent": ("Unbalance, %", ".2f"),
    "tap_operations": ("Tap operations", ","),
    "capacitor_operations": ("Bank operations", ","),
}


@dataclass(frozen=True)
class Figures:
    loss_kwh: float
    energy_kwh: float  # drawn by loads and loss together
    violation_minutes: float
    worst_violation_pu: float
    max_unbalance_percent: float
    unbalance_minutes: float  # above its limit
    outside_band_minutes: float  # of the reactive exchange
    tap_operations: int
    capacitor_operations: int
    setpoints: int  # commands to generators
    operations: dict[str, int]  # by device

    def cells(self) -> list[str]:
        return [format(getattr(self, key), form) for key, (_, form) in COLUMNS.items()]


def figures_of(study: Study, days: Sequence[Day]) -> dict[str, Figures]:
    """By controller, over these days together."""
    return {name: _figures(study, days, name) for name in days[0].runs}


def _figures(study: Study, days: Sequence[Day], controller: str) -> Figures:
    runs, hours = [day.runs[controller] for day in days], TICK_S / 3600
    violations_pu = np.concatenate([run.violation_pu for run in runs])
    unbalance_percent = np.concatenate([run.unbalance_percent for run in runs])
    is_unbalanced = unbalance_percent > study.site.setup.network.max_unbalance_percent
    outside_kvar = np.concatenate([run.outside_band_kvar for run in runs])
    is_outside = outside_kvar > VIOLATION_PU * study.site.setup.network.size_kva
    steps = np.sum([run.steps[-1] for run in runs], axis=0).astype(int)
    is_tap = np.array([each.kind is DeviceKind.TAP for each in study.stepped], bool)
    return Figures(
        loss_kwh=round(float(sum(run.loss_kw.sum() for run in runs) * hours), 3),
        energy_kwh=round(float(sum(run.drawn_kw.sum() for run in runs) * hours), 3),
        violation_minutes=round(float((violations_pu > VIOLATION_PU).sum() * hours * 60), 2),
        worst_violation_pu=round(float(violations_pu.max()), 6),
        max_unbalance_percent=round(float(unbalance_percent.max()), 3),
        unbalance_minutes=round(float(is_unbalanced.sum() * hours * 60), 2),
        outside_band_minutes=round(float(is_outside.sum() * hours * 60), 2),
        tap_operations=int(steps[is_tap].sum()),
        capacitor_operations=int(steps[~is_tap].sum()),
        setpoints=sum(run.setpoints for run in runs),
        operations={each.name: int(n) for each, n in zip(study.stepped, steps, strict=True)},
    )


def as_document(study: Study) -> dict[str, Any]:
    by_day = {day.name: figures_of(study, [day]) for day in study.days}
    return {
        name: asdict(total) | {"days": {day: asdict(each[name]) for day, each in by_day.items()}}
        for name, total in figures_of(study, study.days).items()
    }


def cost_kwh(study: Study, figures: Figures) -> float:
    """What the site's objective counts."""
    is_energy = study.site.setup.control.objective == "energy"
    return figures.energy_kwh if is_energy else figures.loss_kwh


def headline(study: Study) -> str:
    totals, objective = figures_of(study, study.days), study.site.setup.control.objective
    ours, local, ideal = (cost_kwh(study, totals[name]) for name in ("vvcd", "local", "ideal"))
    change = f"{abs(ours / local - 1) if local else 0:.1%} {'less' if ours <= local else 'more'}"
    text = f"vvcd has {change} {objective} than local control"
    if ours < local and ideal < local:
        text += f", which is {(local - ours) / (local - ideal):.0%} of the ideal saving"
    minutes = totals["vvcd"].violation_minutes, totals["local"].violation_minutes
    violations = f"out of limits for {minutes[0]:,.1f} minutes, against {minutes[1]:,.1f}"
    text = f"{text}. Voltages are {violations}."
    if study.site.setup.network.exchange:
        minutes = totals["vvcd"].outside_band_minutes, totals["local"].outside_band_minutes
        outside = f"outside its band for {minutes[0]:,.1f} minutes, against {minutes[1]:,.1f}"
        text += f" The reactive exchange is {outside}."
    return text


def remarks(study: Study, day: Day) -> list[str]:
    """Where vvcd loses to local control, and where the limits have a price."""
    figures, objective = figures_of(study, [day]), study.site.setup.control.objective
    ours, local, ideal = (figures[name] for name in ("vvcd", "local", "ideal"))
    extra_kwh, found = cost_kwh(study, ours) - cost_kwh(study, local), []
    if extra_kwh > _WORTH_SAYING * cost_kwh(study, local):
        found.append(
            f"vvcd loses: it has {extra_kwh:,.1f} kWh more {objective} than local control."
        )
    if (price_kwh := _price_of_limits_kwh(day, objective)) > _WORTH_SAYING * local.loss_kwh:
        found.append(
            f"Holding the limits and their margin costs {objective}: at times even the ideal "
            f"controller has more than local control, {price_kwh:,.1f} kWh in all."
        )
    drawn_kwh = ours.energy_kwh - local.energy_kwh
    if objective == "loss" and drawn_kwh > _WORTH_SAYING * local.energy_kwh:
        found.append(
            f"Loads follow the voltage: with vvcd, {drawn_kwh:,.0f} kWh more are drawn. "
            'Try objective = "energy".'
        )
    for key, what in (
        ("violation_minutes", "minutes of violation"),
        ("unbalance_minutes", "minutes of unbalance above its limit"),
        ("outside_band_minutes", "minutes outside the band of reactive power"),
        ("tap_operations", "tap operations"),
        ("capacitor_operations", "bank operations"),
    ):
        if getattr(ours, key) > getattr(local, key):
            found.append(
                f"vvcd loses: {getattr(ours, key):g} {what}, against {getattr(local, key):g}."
            )
    if ideal.violation_minutes:
        found.append(
            f"For {ideal.violation_minutes:g} minutes even the ideal controller misses the limits."
        )
    if ideal.outside_band_minutes:
        minutes = ideal.outside_band_minutes
        found.append(f"For {minutes:g} minutes even the ideal controller misses the band.")
    holds = [f"{why} ({n})" for why, n in day.runs["vvcd"].reasons.items() if why not in DECIDED]
    return found + [f"vvcd held in some cycles: {', '.join(holds)}."] * bool(holds)


def _price_of_limits_kwh(day: Day, objective: str) -> float:
    """The ideal controller only gives up its objective for a limit."""
    ideal, local = day.runs["ideal"], day.runs["local"]
    extra_kw = (
        ideal.drawn_kw - local.drawn_kw if objective == "energy" else ideal.loss_kw - local.loss_kw
    )
    return float(np.maximum(extra_kw, 0).sum() * TICK_S / 3600)
