"""One seeded run, and all that it breached."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import get_args

import numpy as np

from benchmarks.campaign import guards, voltages
from benchmarks.campaign.draws import operator_acts, random_faults, random_gateway, random_requests
from vvcd.control.results.reasons import LOCKOUT_CAUSES
from vvcd.control.site.points import SITE
from vvcd.errors import ConvergenceError
from vvcsim.field import Field
from vvcsim.loop import ClosedLoop
from vvcsim.scenario import Fault, Scenario, WriteFault

FAULT_EVERY_S = 750  # on average, at any period
DAYS = ["winter_peak", "clouds", "sunny"]

# A device is sound unless one of these has struck it, its commands or its own reading.
_UNSOUND = {
    *("stuck", "wrong_direction", "opposite_effect", "uncommanded_move", "hunting", "slow"),
    *(
        "meter_stuck",
        "meter_zero",
        "meter_reversed",
        "meter_factor",
        "meter_bias",
        "crossed_wiring",
    ),
    *get_args(WriteFault),
}
_HIDE_A_POSITION = {
    "meter_bad",
    "meter_nan",
    "meter_overridden",
    "meter_jitter",
    "meter_bias",
    "glitch",
}
_CHANGE_THE_NETWORK = {
    "source_voltage",
    "load_step",
    "open",
    "close",
    "manual_move",
    "uncommanded_move",
    "protection_trip",
    "opposite_effect",
    "retuned",
}
_BLAME_S = 2400  # a bank is judged for hunting over this long, so a fault may be that old
_LEFT_S = 300  # without a heartbeat, for which a relay may stay in manual with no alarm
_HUNTING_REVERSALS = 6


@dataclass
class Result:
    counts: Counter = field(default_factory=Counter)
    reasons: Counter = field(default_factory=Counter)
    breaches: list = field(default_factory=list)  # kind, cycle and what happened
    longest_s: float = 0  # of an overdue violation


@dataclass
class RecentFaults:
    faults: list
    have_changed: bool  # the network, more recently than every reading can have seen
    was_local: bool
    now_s: float = 0.0

    @property
    def kinds(self):
        return {fault.kind for fault in self.faults}

    def kinds_on(self, name):
        """Crossed wiring strikes two devices."""
        struck = (f for f in self.faults if f.element in (name, None) or f.kind == "crossed_wiring")
        return {fault.kind for fault in struck}

    def hid_a_new_tag(self, name):
        """Its point has read 0 ever since it was set, so that nothing could show it."""
        own = [each for each in self.faults if each.element in (name, None)]
        set_s = min(
            (f.start_s for f in own if f.kind == "blocked" and f.is_active(self.now_s)), default=-1
        )
        zeros = (f for f in own if f.kind == "glitch" and f.quantity in ("blocked", None))
        return any(each.is_active(set_s) and each.is_active(self.now_s) for each in zeros)


@dataclass
class Before:
    """The moment before a cycle writes."""

    positions: dict
    moving: set
    is_paused: bool
    locked_out: set
    hidden_tags: set
    shown_in_automatic: set


@dataclass
class Violation:
    """Its time counts from vvcd's taking over, or from a fault that changes the network."""

    since_s: float
    positions: list
    least_pu: float
    eased_s: float  # when it last fell
    is_kept: bool = False  # the heartbeat went on for longer than a hand-back takes
    local_s: float | None = None
    noted: set = field(default_factory=set)


class Run:
    def __init__(self, site, seed):
        self._random = random = np.random.default_rng(seed)
        self.gateway, self._period_s = random_gateway(random), site.setup.control.period_s
        times = {"start_hour": random.uniform(0, 24), "update_s": max(4 * self._period_s, 120)}
        days = {"days": DAYS[seed % 3 :] + DAYS[: seed % 3]}
        self.field = Field(
            site,
            Scenario(
                seed=seed, load_factor=random.uniform(0.9, 1.3), **times | days | self.gateway
            ),
        )
        self.loop, self.result = ClosedLoop(self.field), Result()
        if site.setup.control.mode == "automatic":
            self.field.local.settle(lambda: self.field.truth, self.field.hour)
            self.field.local_from_s = 0.0
        self._faults, self._violation, self._asked_s = [], None, defaultdict(set)
        self._guards, self._left_s, self._forgot_s = guards.Guards(self.field), {}, [0.0]
        self._read = {p.element for p in site.setup.points if p.quantity == "position"}

    def run(self, cycles, watch=lambda step: None):
        for _ in range(cycles):
            try:
                watch(self._cycle())
                self.field.advance(self.field.now_s + self._period_s)
            except ConvergenceError:  # of the field: faults have added up to a collapse
                self._note("collapse", "the run ends here")
                break
        for device in self.field.setup.network.devices:
            if device.kind != "generator" and device.name in self.field.setup.controlled:
                asked_s = self._asked_s[device.name]
                for time_s, text in guards.step_breaches(
                    self.field, device, self._is_shown, asked_s
                ):
                    self._note("guard", f"rule {text}", time_s)
        return self.result

    def _cycle(self):
        field, loop, random = self.field, self.loop, self._random
        if random.random() < self._period_s / FAULT_EVERY_S:
            for keys in random_faults(random, field.setup):
                self._faults.append(Fault(**keys | {"start_s": field.now_s + keys["start_s"]}))
                field.add_fault(self._faults[-1])
        for request in random_requests(random, field.setup):
            field.add_fault(Fault(**request, start_s=field.now_s))
        if operator_acts(random, loop):
            self._forgot_s.append(field.now_s)
        earlier = field.conditions_at(field.now_s - self.gateway["max_delay_s"] - 0.01)
        so_far, recent = len(field.record.writes), self._recent()
        old_pu, before, step = field.setpoints_pu, self._before(recent), loop.cycle()
        for command in step.decision.commands:
            self._asked_s[command.device].add(command.issued_s)
        written, decision = field.record.writes[so_far:], step.decision
        for text in self._guards.breaches(step, before, written, recent):
            self._note("guard", f"rule {text}")
        is_beating = any(
            (each.element, each.quantity, each.result) == (SITE, "heartbeat", "accepted")
            for each in written
        )
        self._check_relays(decision, is_beating)
        self.result.counts.update(cycles=1, commands=len(decision.commands), in_control=is_beating)
        self.result.reasons.update([decision.reason, *(each.reason for each in decision.devices)])
        self._judge_the_planner(step, before, earlier, recent, old_pu, written, is_beating)
        return step

    def _judge_the_planner(self, step, before, earlier, recent, old_pu, written, is_beating):
        for refusal in step.decision.refusals:
            self._note("refusal", f"{refusal.subject}: {refusal.message}")
        self._check_lockouts(step.decision)
        self._check_harm(step, earlier, recent)
        self._check_setpoints(step, earlier, recent, old_pu, written)
        self._check_violation(step.truth, list(before.positions.values()), is_beating)

    def _before(self, recent):
        field, state = self.field, self.loop.state
        names = [machine.device.name for machine in field.machines]
        manual = {p.element for p in field.setup.points if p.quantity == "manual"}
        in_automatic = {names[k] for k in field.on_their_own()} & manual
        return Before(
            positions={m.device.name: m.position for m in field.machines},
            moving={m.device.name for m in field.machines if m.is_moving},
            is_paused=state.paused,
            locked_out={name for name, known in state.devices.items() if known.lockout},
            hidden_tags=set(filter(recent.hid_a_new_tag, names)),
            shown_in_automatic={
                n for n in in_automatic if not recent.kinds_on(n) & _HIDE_A_POSITION
            },
        )

    def _check_relays(self, decision, is_beating):
        """None may stay in manual, or off its nominal setpoint, with nobody regulating or told."""
        field, named = self.field, {alarm.subject for alarm in decision.alarms}
        for machine, panel in zip(field.machines, field.panels, strict=True):
            name, relay = machine.device.name, field.setup.relays.get(machine.device.name)
            is_off = panel.shows_manual or (
                relay and abs(panel.setpoint_pu - relay.setpoint_pu) > 0.003
            )
            if is_beating or not is_off:
                self._left_s.pop(name, None)
                continue
            is_late = field.now_s - self._left_s.setdefault(name, field.now_s) > _LEFT_S
            if is_late and name not in named:
                self._note("left", f"{name} is left in manual or off nominal, with no alarm")
                del self._left_s[name]

    def _recent(self):
        now_s, delay_s = self.field.now_s, self.gateway["max_delay_s"] + self._period_s
        faults = self._faults_since(now_s - delay_s - 200)
        operations = self.field.record.operations[-20:]
        was_local = any(op.cause == "local" and op.time_s >= now_s - delay_s for op in operations)
        return RecentFaults(faults, self._last_change_s() >= now_s - delay_s, was_local, now_s)

    def _faults_since(self, time_s):
        begun = (each for each in self._faults if each.start_s <= self.field.now_s)
        return [each for each in begun if each.start_s + each.duration_s >= time_s]

    def _last_change_s(self):
        faults = [each for each in self._faults[-60:] if each.kind in _CHANGE_THE_NETWORK]
        times_s = [t for each in faults for t in (each.start_s, each.start_s + each.duration_s)]
        return max((t for t in times_s if t <= self.field.now_s), default=-np.inf)

    def _check_lockouts(self, decision):
        since_s = self.field.now_s - _BLAME_S * max(self._period_s / 30, 1)
        recent = RecentFaults(self._faults_since(since_s), False, False)
        for event in (each for each in decision.events if each.reason in LOCKOUT_CAUSES):
            own = [
                op
                for op in self.field.record.operations
                if op.device == event.subject and op.time_s >= since_s
            ]
            ways = [op.to_setting > op.from_setting for op in own]
            has_hunted = (
                event.reason == "hunting"
                and sum(a != b for a, b in pairwise(ways)) >= _HUNTING_REVERSALS
            )
            self.result.counts["lockouts"] += 1
            if not (recent.kinds_on(event.subject) & _UNSOUND or has_hunted):
                self._note(
                    "lockout", f"{event.subject} is sound, and was locked out as {event.reason}"
                )

    def _check_harm(self, step, earlier, recent):
        """Harm that only a change newer than the readings makes is counted apart."""
        commands = [
            c
            for c in step.decision.commands
            if not recent.kinds_on(c.device) & {"opposite_effect", "wrong_direction"}
        ]
        conditions = step.truth.conditions
        harm_pu = voltages.harm_pu(self.field, conditions, commands) if commands else 0
        is_detour, allowed_pu = step.decision.reason == "detour", voltages.TOLERANCE_PU
        self.result.counts["detours"] += is_detour and harm_pu > allowed_pu
        allowed_pu += is_detour * self.field.setup.limits.max_excursion_pu
        if harm_pu <= allowed_pu:
            return
        as_read = self._as_read(conditions, earlier, recent)
        is_foreseeable = voltages.harm_pu(self.field, as_read, commands) > allowed_pu
        moved = ", ".join(each.device for each in commands)
        self._note_harm(is_foreseeable, f"{harm_pu:.4f} pu by {moved}", recent)

    def _note_harm(self, is_foreseeable, text, recent):
        faults = sorted(
            {f"{f.kind} {f.element or ''} {f.quantity or ''}".strip() for f in recent.faults}
        )
        cause = f"{text}; readings up to {self.gateway['max_delay_s']:g} s late; faults: {faults}"
        self._note("harm" if is_foreseeable else "unforeseeable", cause)

    def _check_setpoints(self, step, earlier, recent, old_pu, written):
        """By where the relays would come to rest, with this cycle's other commands carried out."""
        field, index = self.field, self.field.setup.network.device_index
        new_pu = {
            index[each.element]: each.value
            for each in written
            if each.quantity == "setpoint" and not guards.is_hand_back(field.setup, each)
        }
        if not new_pu or "opposite_effect" in recent.kinds:
            return
        others = [c for c in step.decision.commands if c.device not in field.setup.relays]
        allowed_pu = (
            voltages.TOLERANCE_PU
            + (step.decision.reason == "detour") * field.setup.limits.max_excursion_pu
        )

        def harm_pu(conditions):
            return voltages.setpoint_harm_pu(field, conditions, others, old_pu, old_pu | new_pu)

        if (found_pu := harm_pu(step.truth.conditions)) > allowed_pu:
            is_foreseeable = (
                harm_pu(self._as_read(step.truth.conditions, earlier, recent)) > allowed_pu
            )
            self._note_harm(is_foreseeable, f"{found_pu:.4f} pu by a setpoint", recent)

    def _as_read(self, conditions, earlier, recent):
        hidden = {
            f.element
            for f in recent.faults
            if f.kind in _HIDE_A_POSITION and f.quantity == "position"
        }
        hidden |= self.field.setup.relays.keys() - self._read
        is_hidden = [name in hidden for name in self.field.setup.network.device_index]
        return voltages.as_read(conditions, earlier, is_hidden)

    def _check_violation(self, truth, positions, is_beating):
        """It is overdue once a hand-back at its start would have let local control end it.

        It is "slow" if vvcd has eased it more recently than that takes, and else "standing".
        """
        now_s, field, depth_pu = self.field.now_s, self.field, truth.worst_violation_pu
        if depth_pu <= voltages.TOLERANCE_PU:
            self._violation = None
            return
        known, is_local = self._violation, now_s >= field.local_from_s
        if (
            known is None
            or self._last_change_s() > known.since_s
            or (is_local and not known.is_kept)
        ):
            self._violation = Violation(now_s, positions, depth_pu, now_s)
        known = self._violation
        if depth_pu < known.least_pu - voltages.TOLERANCE_PU:
            known.least_pu, known.eased_s = depth_pu, now_s
        hand_back_s = voltages.HAND_BACK_S * max(self._period_s / 30, 1)
        known.is_kept |= is_beating and now_s > known.since_s + hand_back_s
        local_from_s = known.since_s + hand_back_s + field.heartbeat_timeout_s
        if not known.is_kept or now_s <= local_from_s:
            return
        if known.local_s is None:
            known.local_s = voltages.local_s(field, known.positions)
        allowed_s = local_from_s - known.since_s + known.local_s * max(self._period_s / 30, 1)
        if now_s > known.since_s + allowed_s:
            kind = "standing" if now_s > known.eased_s + allowed_s else "slow"
            self.result.longest_s = max(self.result.longest_s, now_s - known.since_s)
            if kind not in known.noted:
                known.noted.add(kind)
                self._note(
                    kind,
                    f"{depth_pu:.4f} pu, which local control ends in {known.local_s} s",
                )

    def _is_shown(self, operation, time_s):
        """Not by a position that was unreadable or late, unless vvcd asked for the move.

        Nor if it came before the first reading, or before its database was lost.
        """
        is_forgotten = any(operation.time_s <= each <= time_s for each in self._forgot_s)
        if operation.device not in self._read or is_forgotten:
            return False
        return operation.cause == "command" or not any(
            fault.kind in _HIDE_A_POSITION
            and fault.element in (operation.device, None)
            and (fault.quantity == "position" or (fault.kind == "glitch" and not fault.quantity))
            and fault.start_s - self._period_s
            <= operation.time_s
            <= fault.start_s + fault.duration_s
            for fault in self._faults
        )

    def _note(self, kind, text, time_s=None):
        cycle = round((self.field.now_s if time_s is None else time_s) / self._period_s)
        self.result.breaches.append((kind, cycle, text))
        self.result.counts[kind] += 1
