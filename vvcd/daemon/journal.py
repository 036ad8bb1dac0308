"""What a decision adds to the history. What merely goes on is not entered again each cycle."""

from dataclasses import dataclass, replace

from vvcd.control.results.commands import Command, WriteResult
from vvcd.control.results.decision import Decision
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.site.points import SITE
from vvcd.store.history import Entry, Kind

_ADVICE_REMINDER_S = 3600.0
_GENERATOR_ADVICE_S = 900.0  # its setpoint differs a little in every cycle


@dataclass(frozen=True)
class Journal:
    """What has been entered so far, as far as it keeps something from being entered again."""

    hold: Reason | None
    advice: dict[str, Command]

    def entries(self, decision: Decision, time_s: float, clock_s: float) -> list[Entry]:
        events = [(event.subject, event.reason, event.message) for event in decision.events]
        if _hold_of(decision) != self.hold:
            events.insert(0, (SITE, decision.reason, decision.message))
        return [
            *(
                Entry(time_s, clock_s, Kind.EVENT, *event, frequent=event[1] is Reason.SETPOINT)
                for event in events
            ),
            *self._moves(decision, time_s),
        ]

    def after(self, decision: Decision, entries: list[Entry]) -> "Journal":
        advised = {entry.device for entry in entries if entry.kind is Kind.ADVICE}
        advice = {move.device: move for move in decision.advice if move.device in advised}
        return Journal(_hold_of(decision), self.advice | advice)

    def _moves(self, decision: Decision, time_s: float) -> list[Entry]:
        generators = {device.name for device in decision.devices if device.kind == "generator"}
        gain_kw = decision.outlook.expected_gain_kw if decision.outlook else None

        def entry(kind: Kind, move: Command) -> Entry:
            return Entry(
                time_s,
                move.issued_s,
                kind,
                move.device,
                move.reason,
                move.note,
                from_setting=float(move.from_setting),
                to_setting=float(move.to_setting),
                expected_gain_kw=gain_kw,
                frequent=move.device in generators,
            )

        news = (move for move in decision.advice if self._is_news(move, move.device in generators))
        return [
            *(entry(Kind.ADVICE, move) for move in news),
            *(
                replace(entry(Kind.COMMAND, move), result=WriteResult.UNKNOWN)
                for move in decision.commands
            ),
        ]

    def _is_news(self, move: Command, is_generator: bool) -> bool:
        last = self.advice.get(move.device)
        if last is None:
            return True
        elapsed_s = move.issued_s - last.issued_s
        if is_generator:
            return elapsed_s >= _GENERATOR_ADVICE_S
        same = (last.from_setting, last.to_setting) == (move.from_setting, move.to_setting)
        return not same or elapsed_s >= _ADVICE_REMINDER_S


def _hold_of(decision: Decision) -> Reason | None:
    return None if decision.reason in DECIDED else decision.reason
