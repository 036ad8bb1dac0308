"""A state that an earlier release saved goes on to guard the devices."""

from pathlib import Path

import pytest

from tests.control.loops import Loop, locked_out, report, site
from tests.store.test_store import execute
from vvcd.control.results.reasons import Reason
from vvcd.store.store import open_store

STORED = Path(__file__).parents[1] / "store"  # as releases wrote them: do not edit


@pytest.mark.parametrize("document", [None, "state_2.json"])
def test_pause_lockouts_and_budgets_hold(document, tmp_path):
    execute(tmp_path, (STORED / "version_1.sql").read_text())
    if document:
        execute(tmp_path, f"UPDATE state SET document = '{(STORED / document).read_text()}'")
    with open_store(tmp_path) as store:
        saved = store.load()
    loop, tap = Loop(site("feeder")), saved.controller.device("trafo.0")
    loop.field.place({"trafo.0": tap.position})
    loop.field.local_from_s = float("inf")
    loop.field.advance(saved.clock.clock_s + 30)
    loop.state = saved.controller
    first = loop.run(1)[0]
    assert first.reason is Reason.PAUSED and locked_out(first) == {"shunt.0": Reason.HUNTING}
    assert report(first, "trafo.0").operations_left <= 30 - len(tap.operations) < 30
    assert loop.field.record.writes == []

    loop.state = loop.state.with_pause(False)
    assert locked_out(loop.settle()) == {"shunt.0": Reason.HUNTING}
    assert loop.writes() and not loop.writes("shunt.0")
    assert loop.field.truth.total_violation_pu == 0
