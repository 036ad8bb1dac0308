"""The acceptance test's results: as JSON, and as a commissioning sheet to print and sign."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from vvcd import __version__
from vvcd.control.exercise.results import Check, Result, Sheet
from vvcd.network.model import Network
from vvcd.reports import html
from vvcd.reports.benefit import Answer

_CHECKS = {
    Check.MANUAL: "Manual",
    Check.POSITION: "Position",
    Check.DELAY: "Delay",
    Check.EFFECT: "Sense and size of the effect",
    Check.OTHERS: "Other devices",
    Check.FALLBACK: "Fallback",
    Check.HAND_BACK: "Hand-back",
}
_STATES = {True: "passed", False: "failed", None: "not shown"}
_METHOD = (
    "Each device was moved one step and back, through vvcd's supervisor, while the other taps and "
    "banks were held. The effect is what the meters showed, over what the model says. What is "
    '"not shown" has no point or meter to show it, and must be checked at the device.'
)


def as_document(sheets: Mapping[str, Sheet]) -> dict[str, Any]:
    return {
        "devices": {
            name: {
                **vars(sheet),
                "checks": {
                    check: {
                        "result": _STATES[each.is_right].replace(" ", "_"),
                        "message": each.text,
                    }
                    for check, each in sheet.checks.items()
                },
            }
            for name, sheet in sheets.items()
        }
    }


def page(site_name: str, network: Network, sheets: Mapping[str, Sheet], began: datetime) -> str:
    counts = Counter(each.result for each in sheets.values())
    tiles = (Answer(each.capitalize(), str(counts[each]), f"of {len(sheets)}") for each in Result)
    parts = [
        html.paragraph(f"{began:%-d %B %Y, %H:%M}, with vvcd {__version__} on {network.file}."),
        html.answers(tiles),
        html.paragraph(_METHOD),
    ]
    for name, sheet in sheets.items():
        label = network.label_of(name)
        own = (each for each in _CHECKS if each in sheet.checks)
        rows = [[_CHECKS[c], _STATES[sheet.checks[c].is_right], sheet.checks[c].text] for c in own]
        said = [] if sheet.result is Result.PASSED else [html.paragraph(f"{sheet.message}.")]
        table = [html.table(["Check", "Result", "What happened"], rows, is_text=True)] * bool(rows)
        title = f"{name} ({label})" if label else name
        parts.append(html.section([html.heading(f"{title}: {sheet.result}"), *said, *table]))
    lines = [[who, "", "", ""] for who in ("Tested by", "Accepted by")]
    signatures = html.table(["", "Name", "Date", "Signature"], lines, is_text=True)
    parts.append(html.section([html.heading("Signatures"), signatures], "signatures"))
    return html.page(f"Commissioning sheet of {site_name}", parts)
