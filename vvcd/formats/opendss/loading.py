"""Loads an OpenDSS model, and lets its own controls settle."""

import tempfile
from pathlib import Path
from typing import Any

from vvcd.errors import InputError, Problem
from vvcd.formats.opendss.engine import CONTROLS_UNSETTLED, EngineError, message_of, new_engine
from vvcd.formats.opendss.script import ScriptRunner
from vvcd.formats.refusals import check_node_count

_SNAPSHOT = "set mode=snapshot maxiterations=200 maxcontroliter=100 tolerance=1e-9"


def load_circuit(path: Path, warnings: list[str] | None = None) -> Any:
    """An engine of its own, solved, with the controls then off. Adds to `warnings`."""
    dss, warnings = new_engine(), [] if warnings is None else warnings
    with tempfile.TemporaryDirectory(prefix="vvcd-") as scratch:
        dss.Basic.DataPath(scratch)
        runner = ScriptRunner(dss, Path(scratch))
        runner.run(path)
        warnings += runner.cautions.lines()
        if not dss.Basic.NumCircuits():
            cause = "the script defines no circuit, so the network has no source"
            raise InputError(Problem(str(path), cause, remedy="name the model's master file"))
        try:
            dss.Text.Command("makebuslist")
            check_node_count(str(path), dss.Circuit.NumNodes())
            warnings += _settle(dss)
        except EngineError as error:
            raise InputError(Problem(str(path), f"OpenDSS says: {message_of(error)}")) from None
    return dss


def _settle(dss: Any) -> list[str]:
    dss.Text.Command(_SNAPSHOT)
    try:
        dss.Solution.Solve()
        has_settled = dss.Solution.Converged()
    except EngineError as error:
        if error.args[0] != CONTROLS_UNSETTLED:
            raise
        has_settled = False
    dss.Text.Command("set controlmode=off")
    if has_settled:
        return []
    dss.Text.Command("solve")
    return ["the model does not settle in OpenDSS; its devices start where OpenDSS gave up"]
