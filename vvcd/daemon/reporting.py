"""Telling of each cycle: one line in the log, and the status board."""

from collections.abc import Sequence
from typing import Any

import structlog

from vvcd.control.results.commands import Command, WriteResult
from vvcd.control.results.decision import Alarm, Decision
from vvcd.control.results.reasons import DECIDED, STANDING_BY
from vvcd.store.history import Entry
from vvcd.store.store import Write
from vvcd.web.board import StatusBoard
from vvcd.web.commands import PENDING, CommandRecord

log = structlog.get_logger(__name__)


def report_cycle(
    board: StatusBoard,
    decision: Decision,
    writes: Sequence[Write],
    alarms: Sequence[Alarm],
    *,
    time_s: float,
    duration_s: float,
    connected: bool,
    server: str | None,
) -> None:
    before = _alarms_on(board)
    for write in writes:
        board.record_write(write.command, write.result, time_s=time_s)
    board.publish(
        decision,
        time_s=time_s,
        duration_s=duration_s,
        connected=connected,
        server=server,
        alarms=alarms,
    )
    _log_alarm_changes(before, _alarms_on(board))
    log_events(decision)
    is_routine = decision.reason in DECIDED or decision.reason in STANDING_BY
    (log.info if is_routine else log.warning)(
        "cycle",
        cycle=board.cycle.number,
        reason=decision.reason.value,
        message=decision.message,
        mode=board.setup.control.mode,
        state=decision.state.value,
        **_moves(decision, writes),
        **_figures(decision),
        duration_s=round(duration_s, 3),
    )


def log_events(decision: Decision) -> None:
    for event in decision.events:
        log.info("noted", reason=event.reason.value, subject=event.subject, message=event.message)


def command_record(entry: Entry) -> CommandRecord:
    """A command of an earlier run, for the board."""
    ended_by_write = entry.result in (WriteResult.REFUSED, WriteResult.NOT_SENT)
    return CommandRecord(
        time_s=entry.time_s,
        device=entry.device,
        from_setting=entry.from_setting or 0.0,
        to_setting=entry.to_setting or 0.0,
        reason=entry.reason,
        outcome=(entry.result if ended_by_write else entry.outcome) or PENDING,
        issued_s=entry.clock_s,
        cause=entry.message,
    )


def _alarms_on(board: StatusBoard) -> dict[tuple[str, str], str]:
    return {(alarm.reason.value, alarm.subject): alarm.message for alarm, _ in board.alarms}


def _log_alarm_changes(
    before: dict[tuple[str, str], str], after: dict[tuple[str, str], str]
) -> None:
    for reason, subject in sorted(after.keys() - before.keys()):
        log.warning("alarm", reason=reason, subject=subject, message=after[reason, subject])
    for reason, subject in sorted(before.keys() - after.keys()):
        log.info("alarm_ended", reason=reason, subject=subject)


def _moves(decision: Decision, writes: Sequence[Write]) -> dict[str, Any]:
    moves = {
        "commands": [_move(write.command) | {"result": write.result.value} for write in writes],
        "advice": [_move(command) for command in decision.advice],
    }
    return {key: listed for key, listed in moves.items() if listed}


def _move(command: Command) -> dict[str, Any]:
    def shown(setting: float) -> float:
        return int(setting) if setting == int(setting) else round(float(setting), 1)

    start, end = shown(command.from_setting), shown(command.to_setting)
    return {"device": command.device, "from": start, "to": end, "cause": command.cause}


def _figures(decision: Decision) -> dict[str, float]:
    figures: dict[str, float] = {}
    if outlook := decision.outlook:
        figures["loss_kw"] = round(float(outlook.present.loss_kw), 2)
        figures["min_voltage_pu"] = round(float(outlook.present.min_voltage_pu), 4)
        figures["max_voltage_pu"] = round(float(outlook.present.max_voltage_pu), 4)
        figures["expected_gain_kw"] = round(float(outlook.expected_gain_kw), 2)
    if decision.rejected:
        figures["rejected_points"] = len(decision.rejected)
    return figures
