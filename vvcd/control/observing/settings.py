"""Where the estimate takes each device to be."""

from vvcd.control.devices.readback import Readback
from vvcd.network.devices import Device, Generator

# Standard deviations: steps of a tap or bank, and shares of a generator's range.
_UNMETERED = (0.3, 0.05)
_LAST_KNOWN = (0.5, 0.1)
_MAY_HAVE_MOVED = (1.0, 0.3)
_AS_READ_SHARE, _UNKNOWN_SHARE = 0.5, 0.25  # of the range; the reading itself decides


def assumed_setting(
    device: Device, readback: Readback, read: float | None, commanded: float, has_point: bool
) -> tuple[float, float]:
    """With the standard deviation, if its reading is left aside. `commanded` is unconfirmed."""
    known = readback.known

    def of_its_kind(spreads: tuple[float, float]) -> float:
        return spreads[1] * device.span if isinstance(device, Generator) else spreads[0]

    if read is not None:
        return read, _AS_READ_SHARE * device.span
    if not has_point:
        return device.initial, of_its_kind(_UNMETERED)
    by_hand = readback.status.position if readback.status.is_by_hand else None
    last = known.position if by_hand is None else by_hand
    if last is None or known.is_adrift:
        return device.initial if last is None else last, _UNKNOWN_SHARE * device.span
    if known.unconfirmed:
        return last, abs(known.unconfirmed.position - last)
    # It is not commanded while unseen, but a command may have been under way.
    return last + commanded, of_its_kind(
        _MAY_HAVE_MOVED if known.pending or known.overdue else _LAST_KNOWN
    )
