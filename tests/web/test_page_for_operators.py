"""What an operator must be able to read, at a desk and on a phone."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks import sites
from tests.control.loops import Loop
from tests.support import feeders
from tests.web.samples import NOON_S, PLANT, SCREENS, TAP, Site, outlook, serving, small_setup, step
from vvcd.control.results.commands import Refusal, WriteResult
from vvcd.control.results.decision import Alarm
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import SiteState
from vvcd.control.state.durable import ControllerState, Pause
from vvcd.store.intervals import Interval
from vvcd.web.board import LastCalibration

# By column of pixels, whether the trace is drawn in it.
TRACED = """(canvas) => {
  const { width, height } = canvas;
  const aboveAxis = height - 25 * devicePixelRatio;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, aboveAxis);
  const isDark = (at) => data[at + 3] > 128 && data[at] < 75;
  const rows = [...Array(data.length / 4 / width).keys()];
  return [...Array(width).keys()].map((x) => rows.some((y) => isDark(4 * (y * width + x))));
}"""


@pytest.fixture(params=SCREENS)
def screen(request):
    return SCREENS[request.param]


@pytest.fixture(scope="module")
def ieee123(tmp_path_factory):
    """In advisory mode, with the first advice, and the field's own lowest node."""
    feeders.feeder(feeders.IEEE123)
    folder, limits = tmp_path_factory.mktemp("ieee123") / "site", {"base_v": 120}
    loop = Loop(sites.site("ieee123", folder, {"mode": "advisory"}, limits=limits))
    decision = next(each for each in loop.run(12) if each.advice)
    site = Site(loop.field.setup)
    site.publish(decision)
    return site, decision, loop.field.truth


def test_it_names_the_lowest_bus_and_phase_in_volts_and_says_why_it_advises(ieee123, page):
    site, decision, truth = ieee123
    with serving(site.board) as url:
        page.goto(url)
        lowest = page.locator("#figures > div").first
        expect(lowest).to_contain_text("phase")
        said = re.search(r"([\d.]+) V\s+at (\S+), phase (\d)", lowest.inner_text())
        true_v = 120 * truth.voltages_pu[f"{said[2]}.{said[3]}"]
        assert float(said[1]) == pytest.approx(true_v, abs=0.6)
        fed = (pu for name, pu in truth.voltages_pu.items() if not name.startswith("bus.150."))
        assert true_v == pytest.approx(120 * min(fed), abs=0.6)
        for advice in decision.advice:
            expect(page.locator("#advice")).to_contain_text(advice.cause[1:])
        assert not re.search(r"\bpu\b", page.locator("body").inner_text())
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_a_finger_or_the_keys_read_out_a_point(site, url, page, screen):
    site.decide(outlook=outlook(site.topology, lowest_pu=0.93))
    page.goto(url)
    expect(page.locator("#figures")).to_contain_text("0.930")
    canvas, tip = page.locator("#profile canvas"), page.locator("#profile .tip")
    while not canvas.evaluate("(each) => each === document.activeElement"):
        page.keyboard.press("Tab")
    page.keyboard.press("ArrowRight")
    expect(tip).to_contain_text("Estimated 0.9300 pu (18.60 kV), below its limit")
    box, ring, frame = (
        each.bounding_box() for each in (tip, page.locator("#profile .ring"), canvas)
    )
    assert 0 <= box["x"] <= page.viewport_size["width"] - box["width"]
    page.keyboard.press("Escape")
    expect(tip).to_be_hidden()
    point = canvas.tap if screen.get("has_touch") else canvas.click
    point(position={key: ring[key] - frame[key] + 6 for key in "xy"})
    expect(tip).to_contain_text("below its limit")
    expect(tip).to_be_visible()


def test_it_shows_a_pause_a_refusal_the_curtailment_and_the_models_verdict(site, url, page):
    pause = Pause("asmith", "oil sample", NOON_S)
    site.board.show_pauses(ControllerState().with_pause(True, "trafo.0", pause))
    site.decide(refusals=(Refusal(7, "trafo.0", "its dwell time has not passed"),))
    site.decide(
        devices=(replace(TAP, is_paused=True, reason=Reason.PAUSED), PLANT),
        outlook=replace(outlook(site.topology), curtailed_kw=12.5),
    )
    page.goto(url)
    paused = re.compile(r"Paused by asmith since 1[67] Jun [\d:]+: oil sample")
    expect(page.locator("#devices")).to_contain_text(paused)
    expect(page.locator("#in-control")).to_contain_text("Paused by an operator: trafo.0")
    expect(page.locator("#figures")).to_contain_text("Curtailed12.5 kW")
    checks = page.locator("#checks")
    expect(checks).to_contain_text("trafo.0, by rule 7: its dwell time has not passed")
    expect(checks).to_contain_text("not judged yet")
    site.board.calibration = LastCalibration(NOON_S, "usable", 2, is_of_this_model=False)
    expect(checks).to_contain_text(re.compile("Model: usable.*2 findings. The model has changed"))


@pytest.mark.parametrize("was_restarted", [False, True])
def test_the_trend_has_a_gap_where_the_daemon_was_stopped(site, url, page, was_restarted):
    """Ten minutes, four with no daemon, and five more."""
    if was_restarted:
        figures = {"estimated_s": 300, "loss_kwh": 10, "seconds": {"in_control": 300}}
        site.board.intervals = [Interval(0, NOON_S + s, **figures) for s in (0, 300)]
        site.now_s += 600
    for _ in range(0 if was_restarted else 20):
        site.decide()
    site.now_s += 240
    for _ in range(10):
        site.decide()
    page.goto(url)
    expect(page.locator("#figures")).to_contain_text("120.0 kW")
    columns = np.flatnonzero(page.locator("#loss-trend").evaluate(TRACED))
    assert np.diff(columns).max() > np.ptp(columns) / 6


def test_it_claims_no_voltage_that_the_field_has_not_shown(site, url, page):
    site.board.record_write(step(), WriteResult.ACCEPTED, time_s=NOON_S + site.now_s + 30)
    site.decide()
    page.goto(url)
    answer = page.locator("#in-limits strong")
    expect(answer).to_have_text("Yes")
    site.decide()
    expect(answer).to_have_text("Yes, after a step")
    expect(page.locator("#in-limits")).to_contain_text("a step of trafo.0 that is not confirmed")
    site.decide(Reason.TOO_LITTLE_DATA)
    expect(answer).to_have_text("Not known")


def test_the_answer_names_the_lock_out_behind_a_hand_back(site, url, page):
    site.board.reconfigure(small_setup(mode="automatic"), "Northgate")
    locked_out = "locked out: it did not follow its commands"
    site.decide(
        state=SiteState.LOCAL,
        devices=(replace(TAP, locked_out=True, reason=Reason.STUCK, message=locked_out), PLANT),
        alarms=(
            Alarm(Reason.HANDED_BACK, "site", "no device can be moved"),
            Alarm(Reason.STUCK, "trafo.0", locked_out),
        ),
    )
    page.goto(url)
    expect(page.locator("#in-control strong")).to_have_text("No, it has handed back")
    expect(page.locator("#to-do")).to_contain_text("it does not follow commands (trafo.0)")
    assert page.locator("#devices").inner_text().count("Locked out") == 1
