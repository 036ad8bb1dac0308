"""A tap that is stepped by pulses. Each pulse that arrives is a step."""

from vvcd.control.devices.readback import Readback
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.site.points import Quantity


class RaiseLower(SteppingDriver):
    written = (Quantity.RAISE, Quantity.LOWER)
    repeats_add_up = True

    def write_for(self, from_setting: float, to_setting: float) -> tuple[int, float]:
        return self._points[Quantity.RAISE if to_setting > from_setting else Quantity.LOWER], 1.0

    def _horizon_s(self, readback: Readback) -> float:
        """A second pulse is a second step, so the first gets all the time that it may need."""
        return min(
            readback.status.cautious_horizon_s, readback.now_s - readback.known.confirmed_after_s
        )
