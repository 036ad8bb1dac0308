"""A tap or bank that is told its position. Repeating a command does no harm."""

from vvcd.control.devices.driver import Write
from vvcd.control.devices.readback import Readback
from vvcd.control.devices.stepping import SteppingDriver
from vvcd.control.site.points import Quantity


class PositionCommand(SteppingDriver):
    written = (Quantity.COMMAND,)
    repeats_add_up = False
    counts_from_its_reading = True

    def write_for(self, readback: Readback, from_setting: float, to_setting: float) -> Write:
        return Write(self._points[Quantity.COMMAND], to_setting)
