"""The page in Chromium, against the real server and a board that the test fills."""

from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tests.web.samples import (
    MARKUP,
    NO_CONNECTION,
    NOON_S,
    PLANT,
    TAP,
    Site,
    outlook,
    serving,
    small_network,
    small_setup,
    step,
)
from vvcd.control.results.commands import WriteResult
from vvcd.control.results.decision import Alarm, RejectedPoint
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import SiteState
from vvcd.control.state.durable import ControllerState
from vvcd.network.topology import find_topology

PLACES = {"bus.grid": (0, 0), "bus.a1": (40, 50), "bus.a2": (100, 100), "bus.b1": (90, 10)}
# The topmost short run of pixels in one of the style sheet's colours: a marker, not a line.
FIND_COLOUR = """(canvas, name) => {
  const hex = getComputedStyle(canvas).getPropertyValue(name).trim();
  const wanted = [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)).concat(255).join();
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const found = [];
  for (let y = 0; y < height; y++) {
    const xs = [...Array(width).keys()].filter((x) => {
      const at = 4 * (y * width + x);
      return data[at + 3] === 255 && data.subarray(at, at + 4).join() === wanted;
    });
    if (xs.length > 3 && xs.at(-1) - xs[0] < 12) found.push({ x: (xs[0] + xs.at(-1)) / 2, y });
  }
  return found[0] ?? null;
}"""


@pytest.fixture
def site():
    return Site(small_setup(small_network(PLACES)), name=MARKUP)


def test_the_state_stands_beside_the_mode(page):
    site = Site(small_setup(mode="automatic"))
    site.decide(state=SiteState.TAKING_OVER)
    with serving(site.board) as url:
        page.goto(url)
        expect(page.locator("#state")).to_be_visible()
        expect(page.locator("#state")).to_have_text("taking over")


def test_the_three_answers_follow_the_site_whatever_the_browsers_date(site, url, page):
    page.clock.set_system_time("2040-01-01")
    page.goto(url)
    answers = page.locator(".answer strong")
    expect(answers).to_have_text(["Not yet", "Not known", "No"])
    expect(page.locator("#profile .notice")).to_have_text("No estimate yet")
    site.decide()
    expect(answers).to_have_text(["No, it only advises", "Yes", "No"])
    expect(page.locator("#mode")).to_have_text("advisory")
    expect(page.locator("#state")).to_be_hidden()  # it would only repeat the mode
    site.board.reconfigure(small_setup(mode="automatic"), "North")
    site.decide(alarms=(Alarm(Reason.VOLTAGE_VIOLATION, "site", "bus.a2 is low"),))
    expect(answers).to_have_text(["Yes", "No", "Yes, now"])
    site.decide(alarms=(Alarm(Reason.STUCK, "trafo.0", ""),))
    expect(answers).to_have_text(["Yes", "Yes", "Yes, soon"])
    for place in ("#to-do", "#alarms"):
        expect(page.locator(place)).to_contain_text("run “vvcd reset <site folder> trafo.0”.")
    assert "`" not in page.locator("body").inner_text()
    site.board.show_pauses(ControllerState(paused=True))
    expect(answers.first).to_have_text("No, it is paused")
    expect(page.locator("#paused")).to_be_visible()
    site.board.show_pauses(ControllerState())
    site.publish(NO_CONNECTION)
    expect(answers).to_have_text(["No, it holds", "Not known", "Yes, now"])
    expect(page.locator("#profile .notice")).to_contain_text("Last estimate")
    site.now_s += 600
    expect(answers).to_have_text(["Not known", "Not known", "Yes, now"])
    expect(page.locator("#in-control")).to_contain_text("10 min")


def test_every_text_stays_text_and_nothing_comes_from_elsewhere(site, url, page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    command = replace(step(), device=MARKUP)
    site.board.record_write(command, WriteResult.REFUSED, NOON_S)
    site.decide(
        devices=(replace(TAP, name=MARKUP, message=MARKUP, locked_out=True), PLANT),
        alarms=(Alarm(Reason.STUCK, MARKUP, MARKUP),),
        rejected=(RejectedPoint(0, MARKUP, 20.1, Reason.WRONG_UNIT, MARKUP),),
        advice=(command,),
    )
    page.goto(url)
    for part in ("#site", "#devices", "#alarms", "#rejected", "#advice", "#commands"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator("#advice")).to_contain_text("7.50 kW")
    expect(page.locator("body script, body img")).to_have_count(0)
    assert all(address.startswith(url) for address in requested)


@pytest.mark.parametrize("panel", ["#profile", "#map"])
def test_a_violation_is_drawn_and_pointing_at_it_names_the_bus(site, url, page, panel):
    site.decide(outlook=outlook(site.topology, lowest_pu=0.93))
    page.goto(url)
    expect(page.locator("#figures")).to_contain_text("▼ 0.930 pu")
    canvas = page.locator(f"{panel} canvas")
    canvas.hover(position=canvas.evaluate(FIND_COLOUR, "--low"))
    tip = page.locator(f"{panel} .tip")
    expect(tip).to_contain_text(f"bus.a2 · {MARKUP}")
    expect(tip).to_contain_text("Estimated 0.9300 pu (18.60 kV), below its limit")


def test_the_layout_is_fetched_once_per_topology_and_the_chosen_feeder_stays(site, url, page):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    site.decide()
    page.goto(url)
    page.get_by_label("Feeder").select_option("bus.b1")
    site.decide(outlook=outlook(site.topology, loss_kw=111))
    expect(page.locator("#figures")).to_contain_text("111.0 kW")
    assert requested.count(url + "page/layout.json") == 1

    meshed = find_topology(site.board.setup.network, {"switch.tie": True})
    with page.expect_response("**/layout.json"):
        site.decide(outlook=outlook(meshed, loss_kw=99))
    expect(page.locator("#figures")).to_contain_text("99.0 kW")
    expect(page.get_by_label("Feeder")).to_have_value("bus.b1")


def test_it_shows_names_volts_the_saving_and_a_lost_server_as_an_alarm(site, url, page):
    site.board.reconfigure(replace(small_setup(mode="automatic"), controlled={}), "North")
    site.board.saved_today_kwh = 123.4
    site.decide(rejected=(RejectedPoint(0, "bus.mv voltage", 3.449e-5, Reason.OUT_OF_RANGE, ""),))
    page.goto(url)
    expect(page.locator("#figures")).to_contain_text("19.40 kV")
    expect(page.locator("#figures")).to_contain_text("123 kWh")
    expect(page.locator("#devices")).to_contain_text("No command point")
    expect(page.locator("#rejected")).to_contain_text("0.000034")
    site.publish(NO_CONNECTION)
    expect(page.locator("#alarms")).to_contain_text("high")
    expect(page.locator("#to-do")).to_have_css("background-color", "rgb(183, 34, 26)")
