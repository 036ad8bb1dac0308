"""Cycles with no estimate and no plan: when the link or the solve has failed, and at a stop."""

from vvcd.control.measurements.image import ProcessImage
from vvcd.control.modes.devices import control_outputs
from vvcd.control.modes.station import Station
from vvcd.control.modes.turn import Proposal, Turn
from vvcd.control.reporting import unread_reports
from vvcd.control.results.decision import Decision
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import ControlMode
from vvcd.control.state.durable import ControllerState

STOP_ROUNDS = 4  # of reading and writing: a lost write is made again, and a zero is read twice


def run_idle_cycle(
    station: Station, image: ProcessImage | None, state: ControllerState, hold: Hold, now_s: float
) -> tuple[Decision, ControllerState]:
    """It can only hand back, and tell the control room."""
    turn = Turn(station, image, state, now_s)
    state, _ = turn.supervise(turn.state, hold, Proposal())
    devices = unread_reports(station, state, now_s)
    return turn.conclude(Decision(hold.reason, hold.message, devices=devices), state)


def run_stop_cycle(
    station: Station,
    image: ProcessImage | None,
    state: ControllerState,
    now_s: float,
    is_last: bool,
) -> tuple[Decision, ControllerState]:
    """One round of a clean stop. Once nothing is `not_back`, or in the last, it tells SCADA."""
    turn = Turn(station, image, state, now_s)
    state, _ = turn.supervise(turn.state, None, Proposal(), is_stopping=True)
    left = not_back(station, state)
    decision = Decision(Reason.NOT_HANDED_BACK if left else Reason.SETTLED, "stopping")
    return turn.conclude(decision, state, shows_status=is_last or not left)


def not_back(station: Station, state: ControllerState) -> list[str]:
    """The devices whose hand-back the field has yet to show."""
    return [
        name
        for name in station.with_own_control
        if (known := state.device(name)).mode not in (ControlMode.AUTOMATIC, ControlMode.BY_HAND)
        if known.mode is not ControlMode.RETURNING
        or not all(each.is_confirmed for each in control_outputs(known).values())
    ]
