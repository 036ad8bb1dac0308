"""An OpenDSS model's RegControls and CapControls: which are at work, and how they are set."""

from collections import defaultdict
from collections.abc import Mapping, Set
from typing import Any

from vvcd.network.devices import Relay, SteppedDevice


class OwnControls:
    def __init__(self, dss: Any, devices: Mapping[int, SteppedDevice]) -> None:
        self._dss, self._devices, names = dss, devices, defaultdict(list)
        self._volts_per_pu: dict[int, float] = {}  # at the relay
        index = {device.name: k for k, device in devices.items()}
        for control in dss.RegControls:
            name = f"transformer.{control.Transformer().lower()}"
            names[name].append(f"regcontrol.{control.Name()}")
            if name in index and (relay := devices[index[name]].relay):
                self._volts_per_pu[index[name]] = control.ForwardVreg() / relay.setpoint_pu
        for control in dss.CapControls:
            names[f"capacitor.{control.Capacitor().lower()}"].append(f"capcontrol.{control.Name()}")
        self.names = {
            k: names[device.name] for k, device in devices.items() if device.name in names
        }
        self._modelled = {k: each.relay.reverse for k, each in devices.items() if each.relay}
        self._enabled, self._relays = set(self.names), dict[int, Relay]()

    def prepare(self, free: Set[int], relays: Mapping[int, Relay]) -> None:
        for k in self._enabled ^ (self.names.keys() & free):
            for name in self.names[k]:
                self._dss.Text.Command(f"{name}.enabled={k in free}")
        self._enabled = self.names.keys() & free
        for k in self._volts_per_pu.keys() & relays.keys():
            if relays[k] != self._relays.get(k):
                self._set(k, relays[k])

    def _set(self, k: int, relay: Relay) -> None:
        control, self._relays[k] = self._dss.RegControls, relay
        control.Name(self.names[k][-1].partition(".")[2])
        control.ForwardVreg(relay.setpoint_pu * self._volts_per_pu[k])
        control.ForwardBand(relay.band_pu * self._volts_per_pu[k])
        ldc_v = relay.ldc_ohm * control.CTPrimary() / control.PTRatio()
        control.ForwardR(ldc_v.real)
        control.ForwardX(ldc_v.imag)
        if relay.reverse and relay.reverse != self._modelled[k]:  # the site gives it
            volts, ldc_v = self._volts_per_pu[k], ldc_v * bool(relay.reverse.ldc_ohm)
            self._dss.Text.Command(
                f"edit {self.names[k][-1]} cogen=yes revvreg={relay.reverse.setpoint_pu * volts} "
                f"revband={relay.reverse.band_pu * volts} revr={ldc_v.real} revx={ldc_v.imag} "
                f"revthreshold={relay.reverse.threshold_kw}"
            )
