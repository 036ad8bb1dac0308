"""A state that an earlier release saved goes on to guard the devices."""

import json
from base64 import b64encode
from pathlib import Path

import numpy as np
import pytest

from tests.control.loops import Loop, alarms, locked_out, on_their_own, report, site
from tests.store.test_store import execute
from vvcd.control.results.reasons import Reason
from vvcd.store.saved import read_document
from vvcd.store.store import open_store

STORED = Path(__file__).parents[1] / "store"  # as releases wrote them: do not edit
TAPS = ("trafo.0", "trafo.1")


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


@pytest.mark.parametrize("is_write_only", [False, True])
@pytest.mark.parametrize("name", ["installed", "relays"])
def test_what_was_taken_from_local_control_is_handed_back(name, is_write_only, tmp_path):
    """trafo.1 was tagged, the bank locked out and the plant paused, when the daemon was killed."""
    execute(tmp_path, (STORED / "version_2.sql").read_text())
    document = (STORED / f"state_{name}.json").read_text()
    execute(tmp_path, f"UPDATE state SET document = '{document}'")
    with open_store(tmp_path) as store:
        saved = store.load()
    loop = Loop(site(name), write_only=is_write_only)
    field, old = loop.field, json.loads(document)["controller"]["devices"]
    field.place({each: known["position"] for each, known in old.items()})
    for panel, tap in zip(field.panels, TAPS, strict=False):
        sent = {quantity: each["value"] for quantity, each in old[tap]["sent"].items()}
        panel.set_by_hand("manual" in sent)
        panel.setpoint_pu = sent.get("setpoint")
    field.local_from_s = float("inf")
    field.advance(saved.clock.clock_s + 30)
    loop.state = saved.controller.with_pause(True)
    loop.strike("glitch", "trafo.1", quantity="blocked")
    loop.strike("blocked", "trafo.1", duration_s=300)
    last = loop.run(5)[-1]
    assert locked_out(last) == {"shunt.0": Reason.STUCK} and report(last, "sgen.0").is_paused
    assert report(last, "trafo.0").operations_left <= 24
    assert ("not_handed_back", "trafo.1") in alarms(last) and not loop.written("trafo.1", "manual")
    assert alarms(loop.run(20)[-1]) == {("stuck", "shunt.0")} and on_their_own(loop) >= set(TAPS)
    relays = field.setup.relays.values()
    assert list(field.setpoints_pu.values()) == [each.setpoint_pu for each in relays]


def test_a_meter_that_had_frozen_stays_distrusted():
    def packed(kind, *values):
        return f"{kind}:{len(values)}:{b64encode(np.array(values, kind).tobytes()).decode()}"

    points = {"keys": packed("<i8", -7, 8), "values": packed("<f8", 1.02, 0.99)}
    document = {"controller": {"points": points | {"is_frozen": packed("|b1", True, False)}}}
    assert read_document(json.dumps(document)).controller.frozen == {-7: 1.02}
