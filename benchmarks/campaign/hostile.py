"""A planner that is out to do harm: random, extreme, NaN, and the opposite of the best step."""

from contextlib import contextmanager
from dataclasses import replace
from math import copysign, hypot, inf, nan

import numpy as np

from benchmarks.campaign.draws import one_of
from benchmarks.campaign.runs import Run
from vvcd.control.devices.tracking import Tracker
from vvcd.control.planning.dispatch import Dispatch, Dispatcher
from vvcd.control.results.commands import Command, Signal
from vvcd.control.results.reasons import Reason

_WILD = (nan, inf, -inf, 1e9, -1e9, 0.0, 0.5, 40.0)
_WAYS = {"raise": 1, "close": 1, "lower": -1, "trip": -1}
_COMMANDS = {*_WAYS, "command", "setpoint", "power_factor_command"}


class HostileRun(Run):
    """Only the rules are judged. Lock-outs are reset at once, or it would soon have no device."""

    def __init__(self, site, seed):
        super().__init__(site, seed)
        self._whims = np.random.default_rng([seed, 1])

    def run(self, cycles, watch=lambda step: None):
        with (
            _replacing(Dispatcher, "dispatch", self._dispatch),
            _replacing(Tracker, "signals_to_plants", self._refreshes),
        ):
            return super().run(cycles, watch)

    def _refreshes(self, tracker, _):
        """The last setpoint again, or another in its guise."""
        random, signals = self._whims, []
        for k, point in enumerate(self.field.setup.points):
            written = self.loop.state.device(point.element).written
            if point.quantity in _COMMANDS and written and random.random() < 0.2:
                value = one_of(random, [written.value, written.value / 2, one_of(random, _WILD)])
                signals.append(Signal(point.element, point.quantity, k, value))
        return signals

    def _judge_the_planner(self, step, *_):
        self.result.counts.update(f"rule {each.rule}" for each in step.decision.refusals)
        for each in step.decision.devices:
            if each.locked_out and self._whims.random() < 0.1:
                self.loop.state = self.loop.state.with_reset(each.name, self.field.now_s)

    def _dispatch(self, dispatcher):
        random, setup = self._whims, self.field.setup
        plan, commands = dispatcher._plan, []
        best = plan.target.flow.settings - plan.present.flow.settings
        for k, device in enumerate(setup.network.devices):
            for _ in range(one_of(random, [0, 0, 0, 0, 1, 1, 1, 2])):
                commands.append(self._command(device, dispatcher._readbacks[k].status, best[k]))
        setpoints_pu = {
            name: one_of(random, [random.uniform(0.9, 1.1), one_of(random, _WILD)])
            for name in setup.relays
            if random.random() < 0.2 and name not in [each.device for each in commands]
        }
        return Dispatch(tuple(commands), {}, 0.0, setpoints_pu)

    def _command(self, device, status, best):
        """Most are well formed, so that they reach the later rules."""
        random, points = self._whims, self.field.setup.points
        start = status.position if status.position is not None else device.initial
        unit = device.span * random.uniform(0, 0.6) if device.kind == "generator" else 1
        way = one_of(random, [1, -1, -copysign(1, best), -copysign(1, best)])
        end = one_of(random, [start + way * unit] * 6 + [start + 3 * way * unit, device.low, 1e9])
        own = (k for k, p in enumerate(points) if p.element == device.name)
        point = next(
            k
            for k in own
            if points[k].quantity in _COMMANDS
            and _WAYS.get(points[k].quantity) in (None, copysign(1, end - start))
        )
        value = self._value(points[point].quantity, device, status, end)
        reason = one_of(random, [Reason.CORRECTING, Reason.SAVING, Reason.DETOUR])
        command = Command(device.name, self.field.now_s, point, value, start, end, reason)
        wild = one_of(random, _WILD)
        lies = [
            {"value": wild},
            {"value": wild, "to_setting": wild},
            {"from_setting": end - way},
            {"from_setting": wild},
            {"point": int(random.integers(-2, len(points) + 2))},
        ]
        return replace(command, **one_of(random, lies)) if random.random() < 0.2 else command

    def _value(self, quantity, device, status, end):
        if quantity == "setpoint":
            return self._whims.uniform(0.92, 1.08)
        if quantity == "power_factor_command":
            active_kw = max(abs(status.active_kw or 0), 1e-3)
            return copysign(max(active_kw / hypot(active_kw, end), device.min_power_factor), end)
        return end if quantity == "command" else 1.0


@contextmanager
def _replacing(owner, name, function):
    honest = getattr(owner, name)
    setattr(owner, name, lambda *arguments: function(*arguments))
    try:
        yield
    finally:
        setattr(owner, name, honest)
