"""Each rule, against a write that breaks that rule and no other."""

import re
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np
import pytest

from benchmarks.campaign.hostile import HostileRun
from benchmarks.fault_campaign import at_period
from vvcd.control.results.commands import Command, Signal
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import ControlMode, SiteState
from vvcd.control.site.points import Point, Quantity
from vvcd.control.site.policy import CapacitorPolicy, GeneratorPolicy, TapPolicy
from vvcd.control.state.blocks import BackOff
from vvcd.control.state.durable import (
    ControllerState,
    DeviceState,
    Excursion,
    Fallback,
    Operation,
    Pending,
    SiteRecord,
    Written,
)
from vvcd.control.state.tags import Tag
from vvcd.control.state.watch import Watch
from vvcd.control.supervisor import rules
from vvcd.control.supervisor.facts import (
    DeviceSettings,
    Parallel,
    Readings,
    RelaySettings,
    Settings,
    VoltageMeters,
)
from vvcd.control.supervisor.review import Supervisor

NOW_S = 100_000.0
PLANTS = ("plant", "farm", "capped", "curve", "sunspec")
ROWS = [
    *(("tap", "command"), ("tap", "manual"), ("twin", "command"), ("relay", "setpoint")),
    *(("bank", "close"), ("bank", "trip"), ("plant", "command"), ("farm", "power_factor_command")),
    *(("site", "heartbeat"), ("site", "alarm"), ("spare", "command")),
    *(("capped", "command"), ("curve", "setpoint")),
    *(("sunspec", "power_factor_command"), ("sunspec", "excitation")),
]
SETTINGS = Settings(
    points=[Point(name, Quantity(quantity), f"s={name}.{quantity}") for name, quantity in ROWS],
    is_automatic=True,
    period_s=2,
    max_excursion_pu=0.02,
    devices={
        **dict.fromkeys(("tap", "twin", "relay"), DeviceSettings(TapPolicy(), -4, 4)),
        "bank": DeviceSettings(CapacitorPolicy(), 0, 3),
        **dict.fromkeys(PLANTS, DeviceSettings(GeneratorPolicy(), -500, 500, 1000, 0.8)),
        "capped": DeviceSettings(GeneratorPolicy(max_writes_per_day=2), -500, 500, 1000),
    },
    relays={"relay": RelaySettings(1.02, 0.95, 1.05), "curve": RelaySettings(1, 0.95, 1.05)},
)
POSITIONS = {"tap": 0.0, "twin": 0.0, "relay": 0.0, "bank": 1.0, **dict.fromkeys(PLANTS, 0.0)}
FREE, UNSURE = Tag(is_free=True, free_s=NOW_S), Tag(free_s=NOW_S - 30)


def move(name, end, start=None, quantity="command", value=None, reason=Reason.SAVING):
    start = POSITIONS.get(name, 0.0) if start is None else start
    value = end if value is None else value
    return Command(name, NOW_S, ROWS.index((name, quantity)), value, start, end, reason)


def signal(name, quantity, value):
    return Signal(name, quantity, ROWS.index((name, quantity)), value)


def review(*writes, reads_pu=1.0, site=None, positions=None, settings=SETTINGS, **devices):
    """Gives the numbers of the rules that refused. Each step raises the one meter by 0.0125 pu."""
    positions = {k: v for k, v in (POSITIONS | (positions or {})).items() if v is not None}
    taken = {"mode": ControlMode.TAKEN, "tags": {"blocked": FREE}}
    known = {n: DeviceState(at, **taken | devices.get(n, {})) for n, at in positions.items()}
    site = {"state": SiteState.REGULATING, "watch": Watch(is_clear=True)} | (site or {})
    state = ControllerState(site.pop("paused", False), SiteRecord(**site), known)
    meters = VoltageMeters(
        ["bus"],
        *np.array([[reads_pu], [0.95], [1.05]]),
        rises_pu=lambda name: np.array([1e-4 if name in PLANTS else 0.0125]),
        per_setpoint=lambda _: np.ones(1),
        on_supply_of=lambda _: np.ones(1, bool),
    )
    parallel = [dict.fromkeys(("tap", "twin"), Parallel(1, 0))]
    horizons_s = dict.fromkeys(PLANTS, NOW_S - 120)
    readings = Readings(positions, dict.fromkeys(PLANTS, 400), parallel, meters, horizons_s)
    supervisor = Supervisor(settings, readings, NOW_S)
    supervisor.review(writes, state)
    assert len(supervisor.passed) + len(supervisor.refusals) == len(writes)
    return [each.rule for each in supervisor.refusals]


UP, CLOSE = move("tap", 1), move("bank", 2, quantity="close", value=1)
TRIP, FACTOR = move("bank", 0, quantity="trip", value=1), 400 / np.hypot(400, 50)
TAKE, HAND_BACK = signal("tap", "manual", 1), signal("tap", "manual", 0)
HEARTBEAT, SETPOINT = signal("site", "heartbeat", 1), signal("relay", "setpoint", 1.03)
DETOUR = replace(UP, reason=Reason.DETOUR)
HANDED_BACK = {"state": SiteState.LOCAL, "fallback": Fallback("commands_fail", "")}
FOLLOWED = {"setpoint_kvar": -15.0, "ours_since_s": 0.0, "commanded_s": 1.0}
JUST_FOLLOWED = FOLLOWED | {"setpoint_kvar": -40.0, "commanded_s": NOW_S - 60}
REFRESH, SENT = signal("plant", "command", 80), {"written": Written(80, 1.0), "ours_since_s": 0.0}
ABSORB = signal("sunspec", "excitation", 1)
UNSIGNED = move("sunspec", -50, quantity="power_factor_command", value=FACTOR)
AT_THE_END = {"positions": {"tap": 4.0, "twin": 4.0}}


def stepped(*ago_s):
    return {"operations": tuple(Operation(NOW_S - each, 1) for each in ago_s)}


def powered(kvar, factor):
    return move("farm", kvar, quantity="power_factor_command", value=factor)


# By rule: the writes, and the circumstances.
REFUSED = {
    1: [
        ([replace(UP, value=nan)], {}),
        ([replace(UP, value=-4)], {}),
        ([replace(UP, issued_s=0)], {}),
        ([replace(UP, device="twin")], {}),
        ([replace(UP, point=99)], {}),
        ([replace(CLOSE, point=TRIP.point)], {}),
        ([powered(50, -FACTOR)], {}),
        ([powered(50, 0.9)], {}),
        ([Signal("tap", "manual", UP.point, 4)], {}),
        ([TRIP, CLOSE], {}),
        ([UNSIGNED], {}),
        ([replace(ABSORB, value=0), UNSIGNED], {}),
        ([move("curve", 50, quantity="setpoint", value=0.98)], {}),
        ([Signal("tap", "command", UP.point, 1)], {}),
    ],
    2: [
        *(([UP], {"site": {"state": each}}) for each in SiteState if each != "regulating"),
        ([HEARTBEAT], {"site": {"state": SiteState.HOLDING}}),
        ([HEARTBEAT], {"site": HANDED_BACK}),
        ([TAKE], {"site": HANDED_BACK}),
        ([SETPOINT], {"site": {"state": SiteState.TAKING_OVER}}),
        ([UP], {"site": {"paused": True}}),
        ([UP], {"site": {"off_switch": UNSURE}}),
        ([signal("site", "alarm", 1)], {"site": {"state": SiteState.STANDBY}}),
        ([HAND_BACK], {"site": {"watch": Watch()}}),
        ([HAND_BACK], {"settings": replace(SETTINGS, is_automatic=False)}),
    ],
    3: [
        *(([each], {"tap": {"tags": {"blocked": Tag(True)}}}) for each in (UP, TAKE, HAND_BACK)),
        ([UP], {"tap": {"tags": {"blocked": FREE, "remote": UNSURE}}}),
    ],
    4: [
        ([UP], {"tap": {"lockout": Reason.STUCK}}),
        ([TAKE], {"tap": {"is_paused": True}}),
        ([HAND_BACK], {"tap": {"mode": ControlMode.BY_HAND}}),
        ([move("spare", 1)], {}),
    ],
    5: [([UP], {"tap": {"mode": ControlMode.TAKING}})],
    6: [
        ([move("tap", 5, 4)], AT_THE_END),
        ([move("plant", 550, 480)], {"positions": {"plant": 480}}),
    ],
    7: [
        ([move("bank", 3, quantity="close", value=1)], {}),
        ([move("tap", 1, 2)], {}),
        (
            [UP],
            {"positions": {"tap": None}, "settings": replace(SETTINGS, points=SETTINGS.points[:1])},
        ),
        ([UP], {"tap": {"pending": Pending(NOW_S - 2, 0, 1)}}),
        ([move("plant", 50)], {"plant": FOLLOWED | {"adrift_s": NOW_S - 60}}),
    ],
    8: [([UP], {"tap": stepped(28)}), ([UP], {"tap": {"doubted_s": NOW_S - 2}})],
    9: [([CLOSE], {"bank": {"opened_s": NOW_S - 299}})],
    10: [
        ([UP], {"tap": stepped(*range(86_000, 80_000, -200))}),
        ([UP], {"tap": stepped(*range(86_000, 81_200, -200)) | {"adrift_s": NOW_S - 9000}}),
    ],
    11: [
        ([move("plant", 101)], {}),
        ([move("plant", 400, 350)], {}),
        ([move("plant", 100)], {"plant": FOLLOWED}),  # its meter is only a little off
        ([move("plant", -100, -15)], {"plant": FOLLOWED | {"ours_since_s": NOW_S}}),
        ([move("plant", 100)], {"plant": JUST_FOLLOWED}),  # its meter may only be late
    ],
    12: [([UP], {"positions": {"twin": -1.0}}), ([UP], {"positions": {"twin": None}})],
    13: [
        ([signal("relay", "setpoint", 1.06)], {}),
        ([move("relay", -1, quantity="setpoint", value=0.9)], {}),
    ],
    14: [([UP], {"reads_pu": nan}), ([SETPOINT], {"reads_pu": nan})],
    15: [
        *(([each], {"reads_pu": 1.055}) for each in (UP, SETPOINT, move("plant", 50))),
        ([TRIP], {"reads_pu": 0.94}),
        ([UP], {"reads_pu": 1.045}),
        ([UP, CLOSE], {"reads_pu": 1.035}),
        ([DETOUR, replace(CLOSE, reason=Reason.DETOUR)], {"reads_pu": 1.06}),
        ([DETOUR], {"reads_pu": 1.06, "site": {"excursions": {"bus": Excursion(0.0125, NOW_S)}}}),
    ],
    16: [
        ([replace(REFRESH, value=400)], {"plant": SENT}),
        ([REFRESH], {}),
        ([REFRESH], {"plant": SENT | {"ours_since_s": 2.0}}),
        ([REFRESH], {"plant": SENT | {"failures": 1}}),
        ([signal("curve", "setpoint", 1.03)], {}),
        ([ABSORB], {"positions": {"sunspec": 100.0}}),
    ],
}
REFUSED[10].append(([move("capped", 50)], {"capped": {"writes_s": (NOW_S - 9000, NOW_S - 60)}}))
REFUSED[13].append(([move("curve", 50, quantity="setpoint", value=1.06)], {}))
CASES = [(number, *case) for number, cases in REFUSED.items() for case in cases]
PASSED = [
    ([UP, move("twin", 1), TRIP, move("plant", 100), SETPOINT, HEARTBEAT], {"reads_pu": 0.99}),
    ([powered(50, FACTOR)], {}),
    ([move("plant", 100)], {"plant": JUST_FOLLOWED | {"commanded_s": NOW_S - 600}}),
    ([UP], {"tap": stepped(*range(86_000, 81_200, -200)) | {"adrift_s": NOW_S - 90_000}}),
    (
        [ABSORB, UNSIGNED, REFRESH, move("curve", 50, quantity="setpoint", value=1.03)],
        {"plant": SENT},
    ),
    ([move("capped", 50)], {"capped": {"writes_s": (NOW_S - 90_000, NOW_S - 60)}}),
    ([move("tap", 5, 6)], {"positions": {"tap": 6.0, "twin": 6.0}}),
    ([UP], {"tap": stepped(*range(90_000, 84_000, -200), 30), "positions": {"twin": 3.0}}),
    ([TRIP], {"bank": {"opened_s": NOW_S - 70}, "reads_pu": 1.07}),
    ([DETOUR], {"reads_pu": 1.06}),
    ([TAKE, UP], {"site": HANDED_BACK | {"probes": BackOff(2, NOW_S)}}),
    ([HAND_BACK], {"site": {"state": SiteState.PAUSED}, "tap": {"tags": {"blocked": UNSURE}}}),
]


@pytest.mark.parametrize(("number", "writes", "circumstances"), CASES)
def test_a_write_that_breaks_a_rule_is_refused_by_it(number, writes, circumstances):
    assert review(*writes, **circumstances) == [number]


@pytest.mark.parametrize(("writes", "circumstances"), PASSED)
def test_a_sound_write_passes(writes, circumstances):
    assert review(*writes, **circumstances) == []


@pytest.mark.parametrize("rule", rules.RULES, ids=lambda rule: rule.objection.__name__)
def test_no_other_rule_would_do_in_its_place(rule, monkeypatch):
    monkeypatch.setattr(rules, "RULES", [each for each in rules.RULES if each is not rule])
    writes, circumstances = REFUSED[rule.number][0]
    assert review(*writes, **circumstances) == []


def test_the_specification_has_each_rule_with_its_code():
    text = (Path(__file__).parents[2] / "docs" / "safety.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| (\d+) \| .* \| `(\w+)` \|$", text, re.MULTILINE)
    assert listed == [(str(each.number), each.objection.__name__) for each in rules.RULES]


@pytest.mark.parametrize(
    ("case", "period_s"),
    [("feeder", 2), ("twin", 30), ("installed", 10), ("relays", 30), ("unbalanced", 60)],
)
def test_a_hostile_planner_breaches_no_rule(case, period_s):
    result = HostileRun(at_period(case, period_s), seed=1).run(150)
    assert [each for each in result.breaches if each[0] == "guard"] == []
    assert result.counts["commands"] >= 5
    assert sum(count for key, count in result.counts.items() if key.startswith("rule")) >= 20


@pytest.mark.parametrize(
    ("case", "period_s", "seed", "cycles"),
    [
        pytest.param("regcontrols", 60, 26559, 70, id="steps behind a position entered by hand"),
        pytest.param("unbalanced", 30, 26574, 22, id="kvar given up during a hand-back"),
    ],
)
def test_what_the_readings_miss_is_no_way_round_a_rule(case, period_s, seed, cycles):
    assert HostileRun(at_period(case, period_s), seed).run(cycles).breaches == []


def test_no_probe_silences_the_alarm_of_a_bank_whose_hand_back_is_lost():
    result = HostileRun(at_period("shown", 30), seed=8014).run(95)
    assert result.reasons["handed_back"] > 10 and result.breaches == []


def test_the_judge_sees_the_breaches_when_the_supervisor_does_not(monkeypatch):
    monkeypatch.setattr(rules, "RULES", rules.RULES[:5])
    result = HostileRun(at_period("refreshed", 2), seed=1).run(200)
    breached = {text.split(":")[0] for kind, _, text in result.breaches if kind == "guard"}
    assert breached >= {"rule 6", "rule 7", "rule 8", "rule 11", "rule 16"}
