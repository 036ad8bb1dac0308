"""A tap or bank that is stepped by pulses. Each pulse that arrives is a step."""

from vvcd.control.devices.driver import Write
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.site.points import Quantity


class Pulses(SteppingDriver):
    repeats_add_up = True

    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write:
        up, down = self.written
        return Write(self._points[up if to_setting > from_setting else down], 1.0)

    def _horizon_s(self, readback: Readback) -> float:
        """A second pulse is a second step, so the first gets all the time that it may need."""
        return min(
            readback.status.cautious_horizon_s, readback.now_s - readback.known.confirmed_after_s
        )


class RaiseLower(Pulses):
    written = (Quantity.RAISE, Quantity.LOWER)


class CloseTrip(Pulses):
    written = (Quantity.CLOSE, Quantity.TRIP)
