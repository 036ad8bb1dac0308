"""A study as one HTML file, with no script and nothing to fetch."""

import os
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from vvcd.errors import InputError, Problem, VvcdError
from vvcd.network.devices import DeviceKind
from vvcsim.study.charts import Line, chart
from vvcsim.study.controllers import CONTROLLERS
from vvcsim.study.figures import COLUMNS, figures_of, headline, remarks
from vvcsim.study.runs import TICK_S, Day, Study

_DRAWING_ORDER = ("ideal", "local", "vvcd")
_METHOD = (
    "All figures are the simulated network's true values. vvcd is the daemon's own cycle, with "
    "its guards, noisy meters and a model whose loads are wrong. local is the model's own "
    "controls, or else band controllers. ideal knows the true state, keeps the same margin and "
    "moves at once and at no cost. "
    "Each has run for an hour before the day begins."
)


def check_writable(path: Path) -> None:
    """Before the study, which takes minutes."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(Problem(str(path), "the report is HTML", remedy="end its name with .html"))
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(Problem(str(path), "cannot be written", remedy="check its folder"))


def write_report(study: Study, path: Path) -> None:
    try:
        path.write_text(_page(study), encoding="utf-8", errors="replace")
    except OSError as error:
        raise VvcdError(f"{path}: cannot be written: {error.strerror}") from None


def _page(study: Study) -> str:
    title, scenario = escape(f"Day study of {study.site.name}"), study.scenario
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    assumptions = (
        f"Loads are {scenario.load_error_percent:g}% off and impedances "
        f"{scenario.impedance_error_percent:g}%; the seed is {scenario.seed}."
    )
    body = [
        f'<h1>{title}</h1><p class="headline">{escape(headline(study))}</p>',
        _figures_table(study, study.days),
        f"<p>{_METHOD} {assumptions}</p>",
        *(_day(study, day) for day in study.days),
        "<h2>Operations by device</h2>",
        _devices_table(study),
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{title}</title><style>{style}</style>"
    return "\n".join(['<!doctype html><html lang="en">', head, *body, "</html>\n"])


def _day(study: Study, day: Day) -> str:
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in remarks(study, day))
    legend = "".join(f'<span class="{name}">&#9473; {name}</span>' for name in CONTROLLERS)
    return (
        f"<h2>{escape(day.name.replace('_', ' ').capitalize())}</h2>"
        f"{_figures_table(study, [day]) if len(study.days) > 1 else ''}<ul>{notes}</ul>"
        f'<p class="legend">{legend}</p><div class="charts">{"".join(_charts(study, day))}</div>'
    )


def _charts(study: Study, day: Day) -> list[str]:
    runs = [(name, day.runs[name]) for name in _DRAWING_ORDER]
    local, nodes = day.runs["local"], study.site.setup.network.nodes
    hours = day.start_s / 3600, (day.start_s + len(local.loss_kw) * TICK_S) / 3600
    is_tap = np.array([each.kind is DeviceKind.TAP for each in study.stepped], bool)
    usual_limits = [float(np.nanmedian(each)) for each in (nodes.min_pu, nodes.max_pu)]
    voltages = [
        (name, each) for name, run in runs for each in (run.min_voltage_pu, run.max_voltage_pu)
    ]
    if study.site.setup.control.objective == "energy":
        saved = (
            "Power saved against local control, kW",
            [(n, local.drawn_kw - r.drawn_kw) for n, r in runs],
        )
    else:
        saved = (
            "Loss saved against local control, kW",
            [(n, local.loss_kw - r.loss_kw) for n, r in runs],
        )
    others: list[tuple[str, Sequence[Line]]] = [
        ("Power drawn by loads and loss, kW", [(n, r.drawn_kw) for n, r in runs]),
        ("Loss, kW", [(n, r.loss_kw) for n, r in runs]),
        saved,
        ("Tap operations so far", [(n, r.steps[:, is_tap].sum(axis=1)) for n, r in runs[1:]]),
        ("Bank operations so far", [(n, r.steps[:, ~is_tap].sum(axis=1)) for n, r in runs[1:]]),
    ]
    first = [chart("Lowest and highest voltage, pu", hours, voltages, usual_limits)]
    if local.unbalance_percent.any():
        unbalances = [(name, run.unbalance_percent) for name, run in runs]
        most = [study.site.setup.network.max_unbalance_percent]
        first.append(chart("Largest unbalance, %", hours, unbalances, most))
    return [*first, *(chart(title, hours, lines) for title, lines in others)]


def _figures_table(study: Study, days: Sequence[Day]) -> str:
    rows = [[name, *each.cells()] for name, each in figures_of(study, days).items()]
    return _table(["Control", *(heading for heading, _ in COLUMNS.values())], rows)


def _devices_table(study: Study) -> str:
    totals = figures_of(study, study.days)
    rows = [
        [
            f"{device.name} {device.label}",
            *(str(each.operations[device.name]) for each in totals.values()),
        ]
        for device in study.stepped
    ]
    return _table(["Device", *totals], rows)


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{row('th', headings)}{''.join(row('td', each) for each in rows)}</table>"
