"""Places each relay's band, such that all of it is safe for the voltages that it answers for.

Behind a further relay that has steps to spare, that one answers.
"""

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.devices.availability import Inhibit
from vvcd.control.devices.band import Band
from vvcd.control.devices.relay_setpoint import RelaySetpoint
from vvcd.control.devices.tracking import Tracker
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Quantity
from vvcd.control.topology import TopologyModel
from vvcd.optimization.limits import HALF_MARGIN_WEIGHT, Limits, signed
from vvcd.optimization.problem import Problem
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.relay_zones import sensed_pu

_SPARE_STEPS = 2
_SHIFT_STEPS = 0.25
_DISTURBED_S = 60.0  # before the relay's delay began
_FLOW_ERROR_SHARE = 0.05

_REVERSED = Inhibit(Reason.REVERSE_FLOW, "in reverse flow, its relay follows other settings")


class Bands:
    """One cycle's."""

    def __init__(
        self, model: TopologyModel, tracker: Tracker, limits: Limits, flow: Flow, caution_pu: Floats
    ) -> None:
        self._model, self._tracker, self._limits, self._flow = model, tracker, limits, flow
        self._zones = model.zones(flow)
        self._safe_pu = limits.inset(caution_pu)
        self._easy_pu = limits.bounds_pu[limits.weights == HALF_MARGIN_WEIGHT]

    def place(self, solar_pu: Floats) -> None:
        """Gives each relay's readback its band."""
        for k, zone in self._zones.items():
            readback = self._tracker.readbacks[k]
            is_quiet = not (self._follow_flow(k) or self._was_disturbed(k))
            is_quiet = is_quiet and solar_pu[:, zone.own].max(initial=0) < abs(zone.step_pu) / 2
            self._driver(k).learn(
                readback, self._estimated_pu(k, self._flow), zone.step_pu, is_quiet
            )
            readback.band = self._band(k, self._flow)

    def in_reverse_flow(self) -> dict[int, Inhibit]:
        readbacks, groups = self._tracker.readbacks, self._model.controls.groups
        reversed_ = {k for k in self._zones if readbacks[k].learnt.relay.is_reversed}
        return {k: _REVERSED for each in groups if not reversed_.isdisjoint(each) for k in each}

    def _follow_flow(self, k: int) -> bool:
        """Whether it may be on its reverse settings. It changes back only at forward flow."""
        relay, readback = self._model.relays[k], self._tracker.readbacks[k]
        if relay.reverse is None:
            return False
        network, flow = self._flow.circuit.network, self._flow
        ports = network.branches.ports(network.branches.index[readback.name], relay.terminal)
        through_kva = -np.vdot(flow.port_currents[ports], flow.port_voltages[ports])
        was_reversed = readback.learnt.relay.is_reversed
        way = -1 if was_reversed is False else 1
        error_kw = _FLOW_ERROR_SHARE * (abs(through_kva) + 0.1 * network.size_kva)
        is_reversed = bool(through_kva.real < way * relay.reverse.threshold_kw + error_kw)
        if is_reversed and not was_reversed and through_kva.real > 0:
            is_reversed = self._zones[k].feeds_a_plant  # or it is only a light load
        readback.update_relay(is_reversed=is_reversed)
        if is_reversed:
            readback.update_relay(reversed_s=readback.now_s, is_excused=True)
        return is_reversed

    def within_reach(self, problem: Problem) -> Problem:
        """With no more steps than safe setpoints can bring about."""
        if not self._model.relays:
            return problem
        low, high = np.full((2, len(problem.present)), [[-np.inf], [np.inf]])
        for k in self._model.relays:
            band = self._tracker.readbacks[k].band
            low[k] = problem.present[k] - (band.most_steps(-1) if band else 0)
            high[k] = problem.present[k] + (band.most_steps(1) if band else 0)
        return problem.within(*problem.controls.ranges(low, high))

    def is_shifted(self, k: int, after: Flow) -> bool:
        """Whether other moves change what it senses by so much that its own step must wait."""
        shift_pu = self._estimated_pu(k, after) - self._estimated_pu(k, self._flow)
        return abs(shift_pu) > _SHIFT_STEPS * abs(self._zones[k].step_pu)

    def provoked_steps(self, after: Flow) -> dict[int, int]:
        """By relay that shows another setpoint than vvcd's: the way it would step at `after`."""
        ways = {}
        for k, zone in self._zones.items():
            readback = self._tracker.readbacks[k]
            output = readback.known.outputs.get(Quantity.SETPOINT)
            if output is None or output.shown is None or output.is_confirmed:
                continue
            off_pu = np.array([self._estimated_pu(k, each) for each in (self._flow, after)])
            off_pu += readback.learnt.relay.bias_pu - output.shown
            edge_pu = self._model.relays[k].band_pu / 2 - _SHIFT_STEPS * abs(zone.step_pu)
            if abs(off_pu[1]) > max(edge_pu, abs(off_pu[0])):
                ways[k] = -int(np.sign(off_pu[1] * zone.step_pu))
        return ways

    def behind(self, k: int) -> list[int]:
        """The further relays' taps, whose steps it does not sense."""
        return self._zones[k].below

    def keeping_pu(self, after: Flow, stepped: set[int]) -> dict[str, float]:
        """New setpoints for the relays that are to rest while the other devices move to `after`."""
        setpoints_pu = {}
        for k in self._zones.keys() - stepped:
            readback, band = self._tracker.readbacks[k], self._tracker.readbacks[k].band
            assert band
            if after is not self._flow:
                band = band.and_then(self._band(k, after))
            if self.is_shifted(k, after):
                readback.update_relay(own_step=None)
            if (setpoint_pu := self._driver(k).keeping_pu(readback, band)) is not None:
                setpoints_pu[readback.name] = setpoint_pu
        return setpoints_pu

    def _was_disturbed(self, k: int) -> bool:
        """Lately, by any device but the relays beside or behind it."""
        since_s = self._tracker.now_s - self._model.relays[k].delay_s - _DISTURBED_S
        others = (
            each.known
            for n, each in enumerate(self._tracker.readbacks)
            if n not in self._zones or k in self._zones[n].below
        )
        return any(
            known.pending
            or (known.commanded_s or -np.inf) > since_s
            or (known.operations and known.operations[-1].at_s > since_s)
            for known in others
        )

    def _driver(self, k: int) -> RelaySetpoint:
        driver = self._tracker.drivers[k]
        assert isinstance(driver, RelaySetpoint)
        return driver

    def _estimated_pu(self, k: int, flow: Flow) -> float:
        own = self._zones[k].own
        offset_pu = float(self._limits.offsets_pu[own].mean()) if own else 0.0
        return sensed_pu(self._model.relays[k], flow) + offset_pu

    def _band(self, k: int, flow: Flow) -> Band:
        zone, relay = self._zones[k], self._tracker.readbacks[k].learnt.relay
        estimated_pu, width_pu = self._estimated_pu(k, flow), self._model.relays[k].band_pu
        voltages_pu, answers = signed(self._limits.voltages_pu(flow)), self._answers_for(k, flow)
        name = self._tracker.readbacks[k].name
        _, lowest_pu, highest_pu = self._tracker.station.settings.relays[name]

        def centres_pu(bounds_pu: Floats) -> tuple[float, float]:
            """The bias is only believed where that narrows them."""
            room_pu = (bounds_pu - voltages_pu) / np.maximum(zone.gains, 1)
            rise_pu, fall_pu = room_pu.min(axis=1, where=answers, initial=np.inf) - width_pu / 2
            low = estimated_pu - fall_pu + max(relay.bias_pu, 0)
            high = estimated_pu + rise_pu + min(relay.bias_pu, 0)
            return max(float(low), lowest_pu), min(float(high), highest_pu)

        safe_pu, easy_pu = centres_pu(self._safe_pu), centres_pu(self._easy_pu)
        sensed = estimated_pu + relay.bias_pu
        return Band(
            width_pu, zone.step_pu, sensed, safe_pu, easy_pu, relay.misses, (lowest_pu, highest_pu)
        )

    def _answers_for(self, k: int, flow: Flow) -> Bools:
        """By side and voltage: for their rising too high, and for their falling too low."""
        answers = np.tile(self._zones[k].is_reached, (2, 1))
        for other in self._zones[k].below:
            zone, tap = self._zones[other], flow.circuit.network.devices[other]
            steps = np.array([flow.settings[other] - tap.low, tap.high - flow.settings[other]])
            can_undo = (steps if zone.step_pu > 0 else steps[::-1]) >= _SPARE_STEPS
            answers &= ~np.outer(can_undo, zone.is_reached)
        return answers
