"""The report of a site's operation on the terminal, and as JSON."""

import json
from datetime import UTC, datetime
from typing import Any

from vvcd.cli.text import add_row, make_console, make_table, plain, print_answers
from vvcd.reports import operation_text as text
from vvcd.reports.operation import BASELINE, Operation, Trial
from vvcd.reports.trial import Estimate


def print_report(operation: Operation, price_per_mwh: float | None) -> None:
    console = make_console()
    if not operation.intervals:
        console.print(text.NOTHING)
        return
    console.print(plain(f"{operation.site_name}. {text.span(operation)}", "bold"), end="\n\n")
    print_answers(text.answers(operation, price_per_mwh))
    for (first, *others), rows in (
        (text.TIME_HEADINGS, text.time_rows(operation)),
        (text.DEVICE_HEADINGS, text.device_rows(operation)),
    ):
        table = make_table("", first, *(f"{each}>" for each in others))
        for row in rows:
            add_row(table, *row)
        console.print(table, "")
    if operation.trial:
        console.print("The trial:", *text.trial_remarks(operation.trial), end="\n\n")
    console.print(BASELINE, width=min(console.width, 100))


def print_json(operation: Operation, price_per_mwh: float | None) -> None:
    totals, benefit = operation.totals, operation.benefit
    since, until = map(_time, operation.span_s) if operation.intervals else (None, None)
    taps, banks = operation.operations_by_kind()
    document = {
        "since": since,
        "until": until,
        "loss_kwh": totals.loss_kwh,
        "energy_kwh": totals.energy_kwh,
        "violation_minutes": totals.violation_s / 60,
        "tap_operations": taps,
        "capacitor_operations": banks,
        "operations": {name: totals.operations[name] for name in operation.stepped},
        "hours": operation.hours,
        "estimated_hours": totals.estimated_s / 3600,
        "objective": operation.objective,
        "baseline": BASELINE,
        "saved_loss_kwh": totals.saved_loss_kwh,
        "saved_energy_kwh": totals.saved_energy_kwh,
        **benefit.assumption_document(),
        "saved_per_year_kwh": benefit.per_year_kwh,
        "saved_money": None if price_per_mwh is None else benefit.saved_kwh / 1000 * price_per_mwh,
        "advised_kwh": totals.advised_kwh,
        "trial": _trial(operation.trial) if operation.trial else None,
    }
    print(json.dumps(document, indent=2))


def _trial(trial: Trial) -> dict[str, Any]:
    def shown(estimate: Estimate | None) -> dict[str, float] | None:
        return estimate._asdict() if estimate else None

    effect = trial.effect
    return {
        "days_on": trial.count(True),
        "days_off": trial.count(False),
        "days_left_out": trial.left_out.total(),
        "is_conclusive": bool(effect and effect.energy_saving_percent.is_clear),
        "uses_temperature": bool(effect and effect.uses_temperature),
        "energy_saving_percent": shown(effect.energy_saving_percent if effect else None),
        "voltage_reduction_percent": shown(effect.voltage_reduction_percent if effect else None),
        "cvr_factor": shown(effect.cvr_factor if effect else None),
    }


def _time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")
