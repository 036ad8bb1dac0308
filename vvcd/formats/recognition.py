"""Tells a model's format, and for one that isn't read, how to convert it."""

import re
from pathlib import Path

from vvcd.errors import InputError, Problem
from vvcd.formats.files import MEGABYTE, read_opening

_BY_SUFFIX = {".json": "pandapower", ".dss": "OpenDSS", ".m": "MATPOWER"}
_OPENDSS_LINE = re.compile(
    r"""^[ \t]*(new[ \t]+(object[ \t]*=[ \t]*)?["']?circuit\.|(redirect|compile)[ \t]+\S)""",
    re.IGNORECASE | re.MULTILINE,
)


def _through_pandapower(loading: str) -> str:
    return f"convert it in Python: import pandapower as pp; pp.to_json({loading}, 'net.json')"


_SEE_MANUAL = "see 'Other formats' in docs/networks.md"
# What it is, the suffixes that it has, a mark in its text, and what to do.
_OTHER_FORMATS = (
    (
        "a pickle, which can run code as it loads",
        (".p", ".pkl", ".pickle"),
        None,
        "if you trust it, " + _through_pandapower("pp.from_pickle(FILE)"),
    ),
    ("a workbook", (".xlsx", ".xls"), None, _through_pandapower("pp.from_excel(FILE)")),
    (
        "a database",
        (".db", ".sqlite", ".sqlite3"),
        None,
        _through_pandapower("pp.from_sqlite(FILE)"),
    ),
    (
        "a CYME model",
        (".sxst", ".xst", ".mdb", ".accdb"),
        "CYME_VERSION",
        f"there is no tested way to convert it; {_SEE_MANUAL}",
    ),
    (
        "a PowerFactory model",
        (".pfd", ".dz", ".dgs"),
        "$$General",
        f"there is no way to convert it without PowerFactory; {_SEE_MANUAL}",
    ),
    (
        "a CIM or CGMES model",
        (".xml", ".rdf", ".zip"),
        "<rdf:RDF",
        "convert it with pandapower's from_cim if it is CGMES, or else with "
        "`ditto_cli convert --reader cim_iec_61968_13 --writer opendss --input FILE`; "
        + _SEE_MANUAL,
    ),
)


def format_of(path: Path) -> str:
    """By its suffix. OpenDSS asks for none, so its scripts are also known by their text."""
    suffix = path.suffix.lower()
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix]
    opening = read_opening(path, MEGABYTE)
    for what, suffixes, mark, remedy in _OTHER_FORMATS:
        if suffix in suffixes or (mark and mark in opening):
            cause = f"vvcd doesn't read this format: it looks like {what}"
            raise InputError(Problem(str(path), cause, remedy=remedy))
    if _OPENDSS_LINE.search(opening):
        return "OpenDSS"
    choices = ", ".join(f"{suffix} ({name})" for suffix, name in _BY_SUFFIX.items())
    cause = "the file's name doesn't end as a network model's does, and it is no OpenDSS master"
    raise InputError(Problem(str(path), cause, remedy=f"use one of {choices}"))
