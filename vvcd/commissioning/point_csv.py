"""Point lists to be opened in a spreadsheet: a new site's, and a server's tags to fill in."""

import csv
import io
from collections.abc import Iterable, Sequence
from math import isfinite

from vvcd.config.spreadsheet import inert, one_line
from vvcd.scada.browsing import Variable

POINT_HEADINGS = (
    *("element", "quantity", "terminal", "phase", "node_id"),
    *("unit", "scale", "offset", "model_name"),
)
_TAG_HEADINGS = (*POINT_HEADINGS, "path", "description", "data_type", "access", "value")
_LONGEST_NOTE = 200  # characters; a server's text may be more than a cell can hold


def as_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(rows)
    # Without the mark, spreadsheets on Windows take the file for their own code page.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def render_tags(variables: Iterable[Variable]) -> str:
    return as_csv(
        _TAG_HEADINGS, ([_cell(each, name) for name in _TAG_HEADINGS] for each in variables)
    )


def _cell(variable: Variable, heading: str) -> object:
    value = getattr(variable, heading, "")
    if isinstance(value, float) and isfinite(value):
        return f"{value:.7g}"
    if isinstance(value, int):
        return value
    return inert(one_line(str(value))[: None if heading == "node_id" else _LONGEST_NOTE])
