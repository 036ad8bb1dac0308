"""A tap that is stepped by pulses. Each pulse that arrives is a step."""

from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.site.points import Quantity


class RaiseLower(SteppingDriver):
    written = (Quantity.RAISE, Quantity.LOWER)

    def write_for(self, from_setting: float, to_setting: float) -> tuple[int, float]:
        return self._points[Quantity.RAISE if to_setting > from_setting else Quantity.LOWER], 1.0
