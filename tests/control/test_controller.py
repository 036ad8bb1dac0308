"""`vvcd.Controller`, as a user's own simulator drives it."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

import vvcd
from tests.control.loops import Loop, site
from vvcd.control.site.points import PULSES, WRITTEN

START = datetime(2026, 6, 15, 12, tzinfo=UTC)


class Driven:
    """The simulator's field, by node ids and raw values."""

    def __init__(self, name):
        self.controller, self.field = vvcd.Controller(str(site(name).path)), Loop(site(name)).field
        self.points = self.field.setup.points
        self.number = {point.node_id: k for k, point in enumerate(self.points)}

    def step(self, refuses=lambda point: False, refused=(), reads_back=True):
        image, now = self.field.image(), START + timedelta(seconds=self.field.now_s)
        readings = {
            point.node_id: vvcd.Reading(point.to_raw(value), now - timedelta(seconds=age_s))
            for point, value, age_s in zip(
                self.points, image.values, image.source_age_s, strict=True
            )
            if reads_back or point.quantity not in WRITTEN
        }
        result = self.controller.step(now, readings, refused)
        for node_id, raw in result.writes:
            point = self.points[self.number[node_id]]
            if not refuses(point):
                self.field.write(self.number[node_id], point.from_raw(raw))
        self.field.advance(self.field.now_s + 30)
        return result

    def name(self, node_id):
        return self.points[self.number[node_id]].name


def test_the_manuals_example_ends_a_violation_in_opendss():
    script = Path(__file__).parents[2] / "docs" / "examples" / "own_field.py"
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    first, *_, last = (line.split() for line in printed.stdout.splitlines())
    assert float(first[0]) < 0.94 and first[2] == "taking_over"
    assert float(last[0]) > 0.95 and last[2] == "regulating"


@pytest.mark.parametrize("name", ["installed", "relays"])
def test_it_decides_as_the_studys_loop_does(name):
    driven, loop = Driven(name), Loop(site(name))
    for _ in range(30):
        status = driven.step().status
        assert status["cycle"]["reason"] == loop.step().decision.reason
    assert driven.field.truth.settings == pytest.approx(loop.field.truth.settings, abs=1)
    assert driven.field.truth.total_violation_pu == 0
    assert json.loads(json.dumps(status, allow_nan=False))["state"] == "regulating"


def test_a_pulse_whose_tag_is_not_read_is_cleared_in_the_next_step():
    driven = Driven("installed")
    steps = [driven.step(reads_back=False).writes for _ in range(3)]
    pulses = [n for n, _ in steps[1] if driven.points[driven.number[n]].quantity in PULSES]
    assert pulses and steps[2][: len(pulses)] == [(each, 0) for each in pulses]


def test_refused_heartbeats_hand_back():
    driven, refused = Driven("feeder"), []
    for _ in range(20):
        result = driven.step(lambda point: point.quantity == "heartbeat", refused)
        refused = [node_id for node_id, _ in result.writes]
        assert [driven.name(each) for each in refused] == ["site heartbeat"]
    assert result.status["state"] == "local" and driven.field.truth.total_violation_pu == 0


def test_points_that_are_left_out_or_not_good_have_no_reading():
    driven = Driven("feeder")
    bad = {point.node_id: vvcd.Reading(1.0, good=False) for point in driven.points}
    for seconds, readings in enumerate(({}, bad)):
        result = driven.controller.step(START + timedelta(seconds=seconds), readings)
        assert result.writes == [] and result.status["state"] == "holding"


def test_bad_arguments_are_named_and_change_nothing():
    driven = Driven("feeder")
    driven.step()
    later, node_id = START + timedelta(seconds=30), driven.points[1].node_id
    for time, readings, message in [
        (later.replace(tzinfo=None), {}, "must be a datetime with a time zone"),
        (START, {}, "not after that of the last step"),
        (later, {node_id: "three"}, "is 'three', not a number"),
    ]:
        with pytest.raises(vvcd.InputError, match=message):
            driven.controller.step(time, readings)
    assert driven.step().status["state"] == "regulating"
