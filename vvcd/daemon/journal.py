"""What a decision adds to the history. What merely goes on is not entered again each cycle."""

from dataclasses import dataclass, field, replace

from vvcd.control.results.commands import Command, WriteResult
from vvcd.control.results.decision import Decision
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.results.states import SiteState
from vvcd.control.site.points import SITE
from vvcd.store.history import Entry, Kind

_ADVICE_REMINDER_S = 3600.0
_GENERATOR_ADVICE_S = 900.0  # its setpoint differs a little in every cycle
_LIMITS = (Reason.VOLTAGE_VIOLATION, Reason.UNBALANCE, Reason.OVERLOAD, Reason.OUTSIDE_BAND)
_FREQUENT = (Reason.SETPOINT, Reason.REFUSED, Reason.ALARM_ENDED, *_LIMITS)


@dataclass(frozen=True)
class Journal:
    """What has been entered so far, as far as it keeps something from being entered again."""

    hold: Reason | None
    advice: dict[str, Command]
    standing: dict[tuple[str, Reason], float] = field(default_factory=dict)  # alarms, since when

    def entries(self, decision: Decision, time_s: float, clock_s: float) -> list[Entry]:
        events = [(event.subject, event.reason, event.message) for event in decision.events]
        if _hold_of(decision) != self.hold and decision.state is not SiteState.STOPPED:
            events.insert(0, (SITE, decision.reason, decision.message))
        entered = {event[:2] for event in events}
        events += [each for each in self._alarms(decision, clock_s) if each[:2] not in entered]
        return [
            *(
                Entry(time_s, clock_s, Kind.EVENT, *event, frequent=event[1] in _FREQUENT)
                for event in events
            ),
            *self._moves(decision, time_s),
        ]

    def after(self, decision: Decision, entries: list[Entry], clock_s: float) -> "Journal":
        advised = {entry.device for entry in entries if entry.kind is Kind.ADVICE}
        advice = {move.device: move for move in decision.advice if move.device in advised}
        return Journal(_hold_of(decision), self.advice | advice, self._standing(decision, clock_s))

    def _standing(self, decision: Decision, clock_s: float) -> dict[tuple[str, Reason], float]:
        """An alarm lasts through the cycles that can't tell."""
        listed = {(each.subject, each.reason) for each in decision.alarms}
        kept = {key for key in self.standing if not _can_tell(decision, key[1])}
        keys = (key for key in sorted(listed | kept) if key[1] in (*_LIMITS, Reason.HANDED_BACK))
        return {key: self.standing.get(key, clock_s) for key in keys}

    def _alarms(self, decision: Decision, clock_s: float) -> list[tuple[str, Reason, str]]:
        """Violations and hand-backs, as they begin and end."""
        now = self._standing(decision, clock_s)
        begun = [
            (each.subject, each.reason, each.message)
            for each in decision.alarms
            if (each.subject, each.reason) in now.keys() - self.standing.keys()
        ]
        return begun + [
            (subject, Reason.ALARM_ENDED, f"{reason} ended after {(clock_s - s) / 60:.1f} minutes")
            for (subject, reason), s in self.standing.items()
            if (subject, reason) not in now
        ]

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
                "; ".join(filter(None, [move.cause, move.note and f"by {move.note}"])),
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


def _can_tell(decision: Decision, reason: Reason) -> bool:
    if reason is Reason.HANDED_BACK:
        return True
    outlook = decision.outlook
    return bool(outlook and (outlook.exchange or reason is not Reason.OUTSIDE_BAND))


def _hold_of(decision: Decision) -> Reason | None:
    return None if decision.reason in DECIDED else decision.reason
