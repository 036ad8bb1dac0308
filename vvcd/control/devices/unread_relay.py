"""A relay with no position point. The voltages on its two sides tell roughly where the tap is."""

from dataclasses import replace
from math import copysign

from vvcd.control.devices.positions import Change
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.relay_setpoint import RelaySetpoint
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.blocks import OnDelay
from vvcd.control.state.durable import Operation
from vvcd.network.devices import Device, SteppedDevice
from vvcd.network.relays import step_pu

_ASKED_STEPS = 0.5  # in the direction that was asked for, this much is a step
_NOISE_PU = 0.008  # two meters, each anywhere in its deadband; unasked, a step must exceed it too
_SETTLING_TIMES = 11  # the usual smoothing time, in which a smaller difference fades


class UnreadRelay(RelaySetpoint):
    read = ()

    def __init__(self, device: Device, setup: ControlSetup, point_map: PointMap) -> None:
        super().__init__(device, setup, point_map)
        assert isinstance(device, SteppedDevice)
        self._own_steps = _ASKED_STEPS + _NOISE_PU / max(step_pu(setup.network, device), 1e-3)

    def follow(self, readback: Readback) -> None:
        position, horizon_s = readback.known.position, readback.now_s - self._lag_s
        readback.status = replace(
            readback.status, position=position, horizon_s=horizon_s, is_inferred=True
        )
        super().follow(readback)

    def infer(self, readback: Readback, estimated: float) -> None:
        """Counts the steps that the estimate shows. A single one of its own may go unseen."""
        known, position, now_s = readback.known, float(round(estimated)), readback.now_s
        readback.status = replace(readback.status, position=position)
        readback.update(position=position)
        relay = readback.learnt.relay
        counted_at = estimated if relay.counted_at is None else relay.counted_at
        change, asked = estimated - counted_at, known.pending
        if asked and asked.may_take_effect and change * asked.direction >= _ASKED_STEPS:
            self._count_steps(readback, change, estimated, now_s)
        elif abs(change) < self._own_steps:
            share = min(self._period_s / (_SETTLING_TIMES * self._timers.smoothing_s), 1)
            if asked:  # or an uncounted step the other way would hide the one that is asked for
                share = 1 if change * asked.direction < 0 else 0
            readback.update_relay(counted_at=counted_at + share * change, strayed=OnDelay())
        elif relay.strayed.since_s is None:  # one side's meter may only be later than the other's
            readback.update_relay(strayed=OnDelay(now_s))
        elif relay.strayed.has_run(self._lag_s, now_s):
            self._count_steps(readback, change, estimated, relay.strayed.since_s)

    def _follow(self, readback: Readback, position: float) -> None:
        if (asked := readback.known.pending) and self._is_late(readback, asked):
            self._fail(readback, asked, position)

    def _count_steps(
        self, readback: Readback, change: float, estimated: float, at_s: float
    ) -> None:
        step, steps = Operation(at_s, int(copysign(1, change))), max(round(abs(change)), 1)
        readback.update(operations=readback.known.operations + (step,) * steps)
        readback.update_relay(counted_at=estimated, strayed=OnDelay())
        end = float(round(estimated))
        self._note_step(readback, step, Change(end - step.direction * steps, end, True))
