"""Where the daemon leaves each cycle's result for those who ask.

Publishing only keeps references and counts. Documents are built when they are asked for.
Use a board from one thread.
"""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Protocol

from vvcd.control.results.commands import Command, Outcome, Refusal, WriteResult
from vvcd.control.results.decision import Alarm, Decision, DeviceReport, Outlook, Summary
from vvcd.control.results.priorities import ROUTINE, Priority, priority_of
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.results.states import SiteState
from vvcd.control.site.points import SITE
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.durable import ControllerState, Pause
from vvcd.web.commands import CommandRecord, RecentCommands

TREND_CYCLES = 2880  # a day, at the default period; the stored figures reach further
_STALL_PERIODS = 3
_STALL_GRACE_S = 30.0  # with a short period, one slow read is not yet a stall


class Condition(StrEnum):
    """The whole site in a word."""

    OK = "ok"
    ATTENTION = "attention"
    HOLDING = "holding"
    STALLED = "stalled"


@dataclass(frozen=True)
class EndedCycle:
    decision: Decision
    ended_s: float  # on the monotonic clock
    period_s: float
    number: int = 0
    time_s: float | None = None  # on the wall clock; None before the first cycle
    duration_s: float | None = None
    connected: bool = False
    server: str | None = None  # the endpoint in use


@dataclass(frozen=True)
class Estimate:
    outlook: Outlook
    time_s: float
    topology_id: str  # differs between topologies, and between runs of the daemon


@dataclass(frozen=True)
class LastCalibration:
    time_s: float
    verdict: str
    findings: int
    is_of_this_model: bool


class Span(Protocol):
    """A few minutes, in the stored figures."""

    time_s: float
    estimated_s: float
    loss_kwh: float
    min_voltage_pu: float | None
    max_voltage_pu: float | None
    seconds: dict[str, float]  # for which the daemon ran, by its state


@dataclass
class Totals:
    """Since the daemon started."""

    cycles: Counter[Reason] = field(default_factory=Counter)
    writes: Counter[WriteResult] = field(default_factory=Counter)
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    refusals: Counter[int] = field(default_factory=Counter)  # by rule
    duration_s: float = 0.0


class StatusBoard:
    def __init__(
        self, setup: ControlSetup, site_name: str, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self.setup, self.site_name, self._monotonic = setup, site_name, monotonic
        self.pauses: dict[str, Pause] = {}  # of the site and of devices
        starting = Decision(Reason.STARTING, "no cycle has ended yet")
        self.cycle = EndedCycle(starting, monotonic(), setup.control.period_s)
        self.last_estimate: Estimate | None = None  # outlives a hold
        self.alarms: list[tuple[Alarm, float]] = []  # each with the wall time that it began
        self.commands = RecentCommands()
        self.trend: deque[tuple[float, Summary | None]] = deque(maxlen=TREND_CYCLES)
        self.intervals: Sequence[Span] = ()  # of the last day, earlier runs included
        self.saved_today_kwh = 0.0
        self.url: str | None = None  # of the page
        self.totals = Totals()
        self.last_refusal: tuple[Refusal, float] | None = None  # with its wall time
        self.calibration: LastCalibration | None = None
        self.unread_devices: tuple[DeviceReport, ...] = ()  # for before the first cycle
        self._began_s: dict[tuple[Reason, str], float] = {}

    def reconfigure(self, setup: ControlSetup, site_name: str) -> None:
        self.setup, self.site_name = setup, site_name

    def show_pauses(self, state: ControllerState) -> None:
        paused = filter(state.is_paused, (SITE, *state.devices))
        self.pauses = {name: state.record(name).pause for name in paused}

    def show_devices(self, unread: tuple[DeviceReport, ...]) -> None:
        """A lock-out or pause that began or ended since the last decision shows at once."""
        self.unread_devices, known = unread, {each.name: each for each in unread}

        def current(old: DeviceReport) -> DeviceReport:
            new = known.get(old.name, old)
            is_same = (new.locked_out, new.is_paused) == (old.locked_out, old.is_paused)
            return old if is_same else replace(new, position=old.position)

        decision = self.cycle.decision
        decision = replace(decision, devices=tuple(map(current, decision.devices)))
        self.cycle = replace(self.cycle, decision=decision)

    def restore_commands(self, oldest_first: Iterable[CommandRecord]) -> None:
        self.commands = RecentCommands(oldest_first)

    def record_write(self, command: Command, result: WriteResult, time_s: float) -> None:
        self.commands.add(command, result, time_s)
        self.totals.writes[result] += 1

    def publish(
        self,
        decision: Decision,
        *,
        time_s: float,
        duration_s: float,
        connected: bool,
        server: str | None = None,
        alarms: Iterable[Alarm] = (),
    ) -> None:
        """At the end of every cycle. `alarms` are the daemon's own, beside the decision's."""
        now_s, period_s = self._monotonic(), self.setup.control.period_s
        number, outlook = self.cycle.number + 1, decision.outlook
        self.cycle = EndedCycle(
            decision, now_s, period_s, number, time_s, duration_s, connected, server
        )
        self._keep_alarms(
            _with_the_hold(decision, [*decision.alarms, *alarms]), time_s, outlook is not None
        )
        self.commands.settle(decision.verifications)
        self.trend.append((now_s, outlook.present if outlook else None))
        if outlook:
            self.last_estimate = Estimate(outlook, time_s, self._topology_id(outlook))
        self.totals.cycles[decision.reason] += 1
        self.totals.outcomes.update(found.outcome for found in decision.verifications)
        self.totals.refusals.update(each.rule for each in decision.refusals)
        if decision.refusals:
            self.last_refusal = decision.refusals[-1], time_s
        self.totals.duration_s += duration_s

    @property
    def paused(self) -> bool:
        return SITE in self.pauses

    @property
    def age_s(self) -> float:
        return self._monotonic() - self.cycle.ended_s

    @property
    def healthy(self) -> bool:
        """Cycles are ending, whatever they conclude."""
        period_s = max(self.cycle.period_s, self.setup.control.period_s)  # a reload may change it
        return self.age_s <= _STALL_PERIODS * period_s + _STALL_GRACE_S

    @property
    def ready(self) -> bool:
        """Connected and deciding."""
        deciding = self.cycle.decision.reason in DECIDED and not self.paused
        return self.healthy and self.cycle.connected and deciding

    @property
    def condition(self) -> Condition:
        if not self.healthy:
            return Condition.STALLED
        if not self.ready:
            return Condition.HOLDING
        outside_limits = self.cycle.decision.reason is Reason.LIMITS_UNREACHABLE
        if self.alarms or outside_limits or any(device.locked_out for device in self.devices):
            return Condition.ATTENTION
        return Condition.OK

    @property
    def devices(self) -> tuple[DeviceReport, ...]:
        return self.cycle.decision.devices or self.unread_devices

    @property
    def state(self) -> SiteState:
        is_advisory = self.setup.control.mode == "advisory"
        return SiteState.ADVISORY if is_advisory else self.cycle.decision.state

    def _keep_alarms(self, alarms: list[Alarm], time_s: float, can_tell: bool) -> None:
        """An alarm keeps its beginning through the cycles that can't tell whether it stands."""
        began_s = {(a.reason, a.subject): time_s for a in alarms} | self._began_s
        order, standing = list(Priority), {(each.reason, each.subject) for each in alarms}
        self._began_s = {
            key: since_s for key, since_s in began_s.items() if key in standing or not can_tell
        }
        self.alarms = [
            (alarm, began_s[alarm.reason, alarm.subject])
            for alarm in sorted(
                dict.fromkeys(alarms), key=lambda a: order.index(priority_of(a.reason))
            )
        ]

    def _topology_id(self, outlook: Outlook) -> str:
        last = self.last_estimate
        unchanged = last is not None and last.outlook.topology is outlook.topology
        return last.topology_id if last and unchanged else uuid.uuid4().hex


def _with_the_hold(decision: Decision, alarms: list[Alarm]) -> list[Alarm]:
    """A hold that nobody asked for is an alarm too."""
    if decision.reason in ROUTINE or any(each.reason is decision.reason for each in alarms):
        return alarms
    return [Alarm(decision.reason, SITE, decision.message), *alarms]
