"""The operation in words and rows, for the terminal and the page alike."""

from datetime import datetime

from vvcd.reports.benefit import Answer, duration, megawatt_hours, money, wear
from vvcd.reports.operation import Operation, Trial
from vvcd.reports.trial import LEAST_DAYS, Estimate
from vvcd.store.intervals import ADVISORY, IN_CONTROL

NOTHING = "No figures are stored for that time."
TIME_HEADINGS = ("State", "Hours", "Share")
DEVICE_HEADINGS = ("Device", "Operations", "In control", "A day")


def span(operation: Operation) -> str:
    since, until = (f"{datetime.fromtimestamp(each):%-d %B %Y, %H:%M}" for each in operation.span_s)
    return f"From {since} to {until}."


def answers(operation: Operation, price_per_mwh: float | None) -> list[Answer]:
    hours, totals = operation.hours, operation.totals
    found = operation.benefit.answers(price_per_mwh) if hours[IN_CONTROL] else []
    if ADVISORY in hours:
        note = f"of {operation.objective} in {duration(hours[ADVISORY])}, against what happened"
        if price_per_mwh is not None:
            note += f"; worth {money(totals.advised_kwh, price_per_mwh)}"
        found.append(
            Answer("The advice would have saved", megawatt_hours(totals.advised_kwh), note)
        )
    if trial := operation.trial:
        found.insert(0, _measured(trial))
    whole = sum(hours.values())
    estimated = f"by the estimate, which covers {duration(totals.estimated_s / 3600)}"
    return [
        *found,
        wear(*operation.operations_by_kind(), f"in {duration(whole)}, whoever made them"),
        Answer("Outside the limits", f"{totals.violation_s / 60:,.1f} minutes", estimated),
        Answer("In control", f"{hours[IN_CONTROL] / (whole or 1):.1%}", f"of {duration(whole)}"),
    ]


def time_rows(operation: Operation) -> list[list[str]]:
    whole = sum(operation.hours.values()) or 1
    return [
        [why, f"{hours:,.2f}", f"{hours / whole:.1%}"] for why, hours in operation.hours.items()
    ]


def device_rows(operation: Operation) -> list[list[str]]:
    totals, days = operation.totals, operation.totals.seconds.total() / 86_400
    return [
        [
            f"{name} {operation.network.label_of(name)}".strip(),
            f"{totals.operations[name]:,}",
            f"{totals.own_operations[name]:,}",
            f"{totals.operations[name] / days:,.1f}" if days >= 1 else "",
        ]
        for name in operation.stepped
    ]


def trial_remarks(trial: Trial) -> list[str]:
    left_out = "".join(f"; {count} left out: {why}" for why, count in trial.left_out.items())
    remarks = [f"{trial.count(True)} days on and {trial.count(False)} off{left_out}."]
    if (effect := trial.effect) is None:
        return [*remarks, f"The data can't tell yet: it takes {LEAST_DAYS} whole days of each."]
    energy, weather = effect.energy_saving_percent, " and temperature" * effect.uses_temperature
    remarks += [
        f"Energy saved: {_with_interval(energy, '%')}, allowing for the calendar{weather}.",
        *["That interval includes zero, so the data can't tell yet."] * (not energy.is_clear),
        f"Voltage lowered by {_with_interval(effect.voltage_reduction_percent, '%')}.",
        f"CVR factor: {_with_interval(effect.cvr_factor, '')}."
        if effect.cvr_factor
        else "The voltage changed too little for a CVR factor.",
    ]
    on, off = (trial.operations_per_day[is_on] for is_on in (True, False))
    return [*remarks, f"Operations a day: {on:,.1f} on, and {off:,.1f} off."]


def _measured(trial: Trial) -> Answer:
    question, days = "Energy saved, as measured", f"{len(trial.days)} days on and off"
    if trial.effect is None:
        return Answer(question, "can't tell yet", f"after {days}")
    value, low, high = energy = trial.effect.energy_saving_percent
    note = f"95% interval {low:z.1f}% to {high:z.1f}%, from {days}"
    return Answer(question, f"{value:z.1f}%" if energy.is_clear else "can't tell yet", note)


def _with_interval(estimate: Estimate, unit: str) -> str:
    value, low, high = (f"{each:z.2f}{unit}" for each in estimate)
    return f"{value} (95% interval {low} to {high})"
