"""The operation as a page."""

from datetime import UTC, date, datetime

import numpy as np

from vvcd.reports import charts, html
from vvcd.reports import operation_text as text
from vvcd.reports.operation import BASELINE, Operation, Totals, Trial
from vvcd.store.intervals import INTERVAL_S

_DAILY_FROM_DAYS = 4


def page(operation: Operation, price_per_mwh: float | None) -> str:
    title = f"vvcd at {operation.site_name}"
    if not operation.intervals:
        return html.page(title, [html.paragraph(text.NOTHING)])
    parts = [
        html.paragraph(text.span(operation), is_headline=True),
        html.answers(text.answers(operation, price_per_mwh)),
        html.paragraph(BASELINE),
        html.grid(_charts(operation)),
        *(_trial(operation.trial) if operation.trial else ()),
        html.heading("Time in control, and why not"),
        html.table(text.TIME_HEADINGS, text.time_rows(operation)),
        html.heading("Operations by device"),
        html.table(text.DEVICE_HEADINGS, text.device_rows(operation)),
    ]
    return html.page(title, parts)


def _charts(operation: Operation) -> list[str]:
    times_s, lowest, highest, loss_kw, drawn_kw, saved_kw = _samples(operation)
    nodes, saved = operation.network.nodes, f"Estimated saving of {operation.objective}"
    limits = [float(np.nanmedian(each)) for each in (nodes.min_pu, nodes.max_pu)]
    voltages = [("vvcd", lowest), ("vvcd", highest)]
    found = [
        charts.lines("Lowest and highest voltage, pu", times_s, INTERVAL_S, voltages, limits),
        charts.lines(
            "Power drawn by loads and loss, kW", times_s, INTERVAL_S, [("vvcd", drawn_kw)]
        ),
        charts.lines("Loss, kW", times_s, INTERVAL_S, [("vvcd", loss_kw)]),
    ]
    if len(operation.by_day) < _DAILY_FROM_DAYS:
        return [*found, charts.lines(f"{saved}, kW", times_s, INTERVAL_S, [("vvcd", saved_kw)])]
    days_s, days = (
        np.array([_midnight_s(day) for day in operation.by_day]),
        operation.by_day.values(),
    )
    saved_kwh = np.array([sum(each.saved_kwh(operation.objective) for each in own) for own in days])
    operations = np.array([Totals.of(own).operations.total() for own in days], float)
    return [
        *found,
        charts.bars(f"{saved}, kWh a day", days_s, {"vvcd": saved_kwh}),
        charts.bars("Operations a day", days_s, {"vvcd": operations}),
    ]


def _samples(operation: Operation) -> np.ndarray:
    rows: list[tuple[float | None, ...]] = []
    for each in (interval for own in operation.by_day.values() for interval in own):
        local_s = datetime.fromtimestamp(each.time_s).replace(tzinfo=UTC).timestamp()
        energies = (each.loss_kwh, each.energy_kwh, each.saved_kwh(operation.objective))
        powers = (kwh * 3600 / each.estimated_s if each.estimated_s else None for kwh in energies)
        rows.append((local_s, each.min_voltage_pu, each.max_voltage_pu, *powers))
    return np.array(rows, float).T


def _trial(trial: Trial) -> list[str]:
    parts = [html.heading("The trial"), html.bullets(text.trial_remarks(trial))]
    if not trial.days:
        return parts
    days_s = np.array([_midnight_s(each.date) for each in trial.days])
    is_on = np.array([each.is_on for each in trial.days])
    power_kw = np.array([each.power_kw for each in trial.days])
    kinds = {"on": np.where(is_on, power_kw, np.nan), "off": np.where(is_on, np.nan, power_kw)}
    voltages = [("vvcd", np.array([each.voltage_pu for each in trial.days]))]
    figures = [
        charts.bars("Mean power drawn, kW", days_s, kinds),
        charts.lines("Customers' mean voltage, pu", days_s, 86_400, voltages),
    ]
    return [*parts, html.grid(figures)]


def _midnight_s(day: date) -> float:
    return (day - date(1970, 1, 1)).total_seconds()
