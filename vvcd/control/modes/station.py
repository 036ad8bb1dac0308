"""What the state tables and the supervisor need of a site. It takes no power flow to build."""

from collections import defaultdict
from math import isfinite

import numpy as np

from vvcd.control.measurements.image import ProcessImage, Quality
from vvcd.control.site.points import (
    FIGURES,
    NUMBERED,
    OWN_CONTROL,
    READ_BACK,
    SHOWN_BY,
    SITE,
    STATES,
    STATUS_OUTPUTS,
    WRITTEN,
    Quantity,
)
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.outputs import Output
from vvcd.control.state.watch import Beat
from vvcd.control.supervisor.facts import DeviceSettings, RelaySettings, Settings
from vvcd.network.devices import Generator
from vvcd.network.relays import regulated_nodes
from vvcd.network.volt_var import NOMINAL_REFERENCE_PU, REFERENCES_PU

# With the value that forbids moving.
TAGS = {Quantity.BLOCKED: 1, Quantity.REMOTE: 0, Quantity.BYPASSED: 1, Quantity.ABNORMAL: 1}
_FOLLOWED = READ_BACK | {*TAGS, *SHOWN_BY.values(), Quantity.RESET}
_SETPOINTS_PU = (0.85, 1.15)  # for a relay whose bus has no limits
_READABLE_PU = (0.5, 1.5)
_WHOLE_SLACK = 0.05


class Station:
    def __init__(self, setup: ControlSetup) -> None:
        self.setup, self.timers = setup, setup.timers
        self.is_automatic = setup.control.mode == "automatic"
        self.points: dict[str, dict[Quantity, int]] = defaultdict(dict)  # by element
        for k, point in enumerate(setup.points):
            if point.quantity in _FOLLOWED:
                self.points[point.element][point.quantity] = k
        self.points = {SITE: {}, **self.points}
        # The devices that can go back to their own controls one by one.
        self.with_own_control = [
            name
            for name, own in self.points.items()
            if name != SITE and not own.keys().isdisjoint(OWN_CONTROL)
        ]
        shown = (each for each in setup.points if each.quantity in STATUS_OUTPUTS)
        self.status_outputs = sorted(  # `state` is written last
            ((each.element, each.quantity) for each in shown if self.is_automatic),
            key=lambda each: each[1] is Quantity.STATE,
        )
        self.settings = _settings(setup)
        self._zeros = np.array([point.from_raw(0) for point in setup.points], float)
        self._is_input = np.array([point.quantity not in WRITTEN for point in setup.points], bool)
        self._is_state = np.array([point.quantity in STATES for point in setup.points], bool)

    @property
    def has_fallback(self) -> bool:
        """The site has a heartbeat, or each tap and bank has a way back to local control."""
        devices = self.setup.controlled
        stepped = [
            name for name, each in devices.items() if isinstance(each.policy, SteppingPolicy)
        ]
        have_ways_back = bool(devices) and set(stepped or devices) <= set(self.with_own_control)
        return have_ways_back or Quantity.HEARTBEAT in self.points[SITE]

    def own_values(self, name: str) -> dict[Quantity, float]:
        """Those with which a device is left to its own control."""
        points, values = self.points.get(name, {}), {Quantity.MANUAL: 0.0}
        if Quantity.SETPOINT in points:
            values[Quantity.SETPOINT] = self.settings.relays[name].nominal_pu
        return {quantity: value for quantity, value in values.items() if quantity in points}

    def is_blank(self, image: ProcessImage) -> bool:
        """Every input reads 0, as they do while a gateway restarts."""
        is_read = self._is_input & (image.quality != Quality.BAD) & np.isfinite(image.values)
        return bool(
            (is_read & self._is_state).any() and (image.values == self._zeros)[is_read].all()
        )

    def read(self, image: ProcessImage | None, name: str, quantity: Quantity) -> float | None:
        """A tag, or what shows a written point. None unless it is good and makes sense."""
        k = self._shown_at(name, quantity)
        if image is None or image.quality.item(k) == Quality.BAD or not isfinite(image.values[k]):
            return None
        value = float(image.values[k])
        if quantity is Quantity.SETPOINT:
            return value if _READABLE_PU[0] < value < _READABLE_PU[1] else None
        if quantity is Quantity.HEARTBEAT or quantity in NUMBERED:
            return value
        if quantity in FIGURES:  # its tag may round it, and nothing rests on it
            return None
        return float(round(value)) if min(abs(value), abs(value - 1)) <= _WHOLE_SLACK else None

    def beat(self, image: ProcessImage | None) -> Beat | None:
        """What the site's heartbeat tag shows."""
        k = self.points[SITE].get(Quantity.HEARTBEAT)
        if image is None or k is None or self.read(image, SITE, Quantity.HEARTBEAT) is None:
            return None
        return Beat(round(self.setup.points[k].to_raw(image.values[k])), image.heartbeat_span)

    def has_a_reading(self, image: ProcessImage | None) -> bool:
        return image is not None and bool((self._is_input & (image.quality != Quality.BAD)).any())

    def read_back(
        self,
        output: Output,
        image: ProcessImage | None,
        name: str,
        quantity: Quantity,
        now_s: float,
    ) -> tuple[Output, bool]:
        """With whether somebody else has changed it."""
        k, reading = self._shown_at(name, quantity), self.read(image, name, quantity)
        is_zero = image is not None and bool(image.values[k] == self._zeros[k])
        return output.follow(reading, is_zero, k != self.points[name][quantity], self.timers, now_s)

    def _shown_at(self, name: str, quantity: Quantity) -> int:
        points = self.points[name]
        return points.get(SHOWN_BY.get(quantity, quantity), points[quantity])


def _settings(setup: ControlSetup) -> Settings:
    devices = {}
    for name, each in setup.controlled.items():
        device = setup.network.devices[setup.network.device_index[name]]
        of_plant = (device.span, device.min_power_factor) if isinstance(device, Generator) else ()
        devices[name] = DeviceSettings(each.policy, each.low, each.high, *of_plant)
    curves = (p.element for p in setup.points if p.quantity is Quantity.SETPOINT)
    references = dict.fromkeys(curves, RelaySettings(NOMINAL_REFERENCE_PU, *REFERENCES_PU))
    return Settings(
        points=setup.points,
        is_automatic=setup.control.mode == "automatic",
        period_s=setup.control.period_s,
        max_excursion_pu=setup.limits.max_excursion_pu,
        scale=setup.network.scale,
        devices=devices,
        relays=references | {name: _relay_settings(setup, name) for name in setup.relays},
    )


def _relay_settings(setup: ControlSetup, name: str) -> RelaySettings:
    """A setpoint stays within the widest limits of its bus, or between them and nominal."""
    network, nominal_pu = setup.network, setup.relays[name].setpoint_pu
    tap = network.devices[network.device_index[name]]
    assert not isinstance(tap, Generator)
    nodes = regulated_nodes(network, tap)
    always = [network.nodes, *(network.during((each,)).nodes for each in network.limit_periods)]
    low = min(np.fmax.reduce(each.min_pu[nodes], initial=_SETPOINTS_PU[0]) for each in always)
    high = max(np.fmin.reduce(each.max_pu[nodes], initial=_SETPOINTS_PU[1]) for each in always)
    return RelaySettings(nominal_pu, min(float(low), nominal_pu), max(float(high), nominal_pu))
