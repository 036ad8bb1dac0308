"""Who has the devices: vvcd, or their own controls.

The heartbeat means "vvcd can regulate". It stops in a hold, and when vvcd hands back. Commands
follow only a heartbeat that was accepted, since otherwise local control may be at work.
"""

from collections.abc import Iterable
from dataclasses import replace

from vvcd.control.cache import Cache
from vvcd.control.inability import Cause, Inability
from vvcd.control.results.commands import Command
from vvcd.control.results.decision import Alarm
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.site.policy import SteppingPolicy
from vvcd.control.state import ControllerState, HandBack

_PATIENCE_CYCLES = 6  # with readings four cycles late, ten from when the trouble began
_FAILING_PERIODS = 8  # from the first command that failed, since a failure shows late
_RECOVERY_CYCLES = 3  # able for these in a row, the trouble is over
_TAKE_OVER_CYCLES = 4  # doubled with each relapse
_MOST_RELAPSES = 3
_RELAPSE_PERIODS = 120  # a hand-back this soon after taking over
_PROBE_PERIODS = (10, 120)  # between two probes: half of the time handed back, within these
_LAPSE_PERIODS, _LEAST_LAPSE_S = 2.5, 30.0  # no device's own timeout should be shorter
_AWAY_PERIODS = 10  # without a heartbeat: local control has had time to move everything
_MOST_FAILED_HEARTBEATS = 2  # in a row; then local control may be about to take over


class Authority:
    """One cycle's. `state` is the authority's part of the next state."""

    def __init__(self, cache: Cache, state: ControllerState, now_s: float) -> None:
        setup, self._custody = cache.setup, cache.custody
        self._period_s, self._now_s = setup.control.period_s, now_s
        self.is_automatic = setup.control.mode == "automatic"
        self._has_fallback = _has_fallback(cache)
        known = (
            state.authority
            if self.is_automatic
            else replace(state.authority, hand_back=None, failed_heartbeats=0)
        )
        self._silence_s = None if known.heartbeat_s is None else now_s - known.heartbeat_s
        lapse_s = max(_LAPSE_PERIODS * self._period_s, _LEAST_LAPSE_S)
        self.has_lapsed = self._silence_s is None or self._silence_s > lapse_s
        self.has_devices = known.is_beating and not self.has_lapsed
        self.state = replace(known, is_beating=False)

    @property
    def was_away(self) -> bool:
        return (
            self.is_automatic
            and not self.has_devices
            and (self._silence_s or 0) > _AWAY_PERIODS * self._period_s
        )

    def claim(self, state: ControllerState) -> ControllerState:
        """Marks since when only this controller should have moved each device."""
        devices = {}
        for name, known in state.devices.items():
            known = self._custody.reviewed(name, known, self.has_lapsed, self._now_s)
            since_s = self.state.heartbeat_s if known.ours_since_s is None else known.ours_since_s
            since_s = since_s if self.has_devices and self._custody.holds(name, known) else None
            devices[name] = (
                known if since_s == known.ours_since_s else replace(known, ours_since_s=since_s)
            )
        return replace(state, devices=devices)

    def review(self, inability: Inability | None) -> None:
        """After a cycle that showed whether vvcd can regulate."""
        known = self.state
        able = 0 if inability else known.able_cycles + 1
        is_troubled = inability or (known.trouble_cycles and able < _RECOVERY_CYCLES)
        self.state = known = replace(
            known, able_cycles=able, trouble_cycles=known.trouble_cycles + 1 if is_troubled else 0
        )
        if inability and known.hand_back:
            self._restate(known.hand_back, inability)
        elif inability and self._is_out_of_patience(inability):
            self._hand_back(inability)
        elif known.hand_back and able >= _TAKE_OVER_CYCLES * 2**known.relapses:
            self.state = replace(known, hand_back=None, taken_over_s=self._now_s)
        elif not (known.hand_back or self._has_just_taken_over):
            self.state = replace(known, relapses=0)

    def note_waiting(self) -> None:
        """After a cycle that showed nothing either way."""
        if self.state.trouble_cycles:
            self.state = replace(self.state, trouble_cycles=self.state.trouble_cycles + 1)

    @property
    def is_standing_down(self) -> bool:
        """Where nothing would take over, vvcd does what it can."""
        return self.state.hand_back is not None and self._has_fallback

    @property
    def may_beat(self) -> bool:
        """Heartbeats that arrive without an answer would keep local control idle, and vvcd too."""
        known, rest_s = self.state, _PROBE_PERIODS[0] * self._period_s
        is_resting = known.unanswered_s is not None and self._now_s - known.unanswered_s < rest_s
        is_silent = self.is_standing_down or (is_resting and self._is_unheard)
        return self.is_automatic and not is_silent

    @property
    def has_let_go(self) -> bool:
        return self.is_standing_down or self._is_unheard

    @property
    def objection(self) -> tuple[Reason, str] | None:
        """To sending commands now."""
        if self.has_let_go:
            return Reason.HANDED_BACK, self.alarms[0].message
        if self.is_automatic and not self.has_devices:
            return Reason.WAITING, "taking over: commands follow a heartbeat that was accepted"
        return None

    def probes(self, commands: Iterable[Command], state: ControllerState) -> tuple[Command, ...]:
        """Those to send all the same, since only a command can show that they get through again."""
        hand_back = self.state.hand_back
        if hand_back is None:
            return ()
        if hand_back.cause != Cause.COMMANDS_FAIL:
            commands = [each for each in commands if state.device(each.device).failures]
        least_s, most_s = (periods * self._period_s for periods in _PROBE_PERIODS)
        last_s = hand_back.since_s if hand_back.probed_s is None else hand_back.probed_s
        if self._now_s - last_s < min(max((last_s - hand_back.since_s) / 2, least_s), most_s):
            return ()
        # While local control is still stepping, one of its steps would pass for ours.
        quiet = tuple(
            command
            for command in commands
            if all(
                self._now_s - op.at_s >= least_s for op in state.device(command.device).operations
            )
        )
        if quiet:
            self.state = replace(self.state, hand_back=replace(hand_back, probed_s=self._now_s))
        return quiet

    @property
    def alarms(self) -> list[Alarm]:
        hand_back = self.state.hand_back
        if hand_back and not self._has_fallback:
            message = (
                f"it can't regulate, and has no heartbeat to hand back by: {hand_back.message}"
            )
        elif hand_back or self._is_unheard:
            cause = hand_back.message if hand_back else "the server does not accept the heartbeat"
            message = f"the devices are left to their own controls: {cause}"
        else:
            return []
        return [Alarm(Reason.HANDED_BACK, SITE, message)]

    @property
    def _is_unheard(self) -> bool:
        return self.state.failed_heartbeats >= _MOST_FAILED_HEARTBEATS

    @property
    def _has_just_taken_over(self) -> bool:
        since_s = self.state.taken_over_s
        return since_s is not None and self._now_s - since_s < _RELAPSE_PERIODS * self._period_s

    def _is_out_of_patience(self, inability: Inability) -> bool:
        since_s = self._now_s if inability.since_s is None else inability.since_s
        is_long_failing = self._now_s - since_s >= _FAILING_PERIODS * self._period_s
        return is_long_failing or self.state.trouble_cycles >= _PATIENCE_CYCLES

    def _hand_back(self, inability: Inability) -> None:
        known = self.state
        self.state = replace(
            known,
            hand_back=HandBack(inability.cause, inability.message, self._now_s, inability.settings),
            relapses=min(known.relapses + 1, _MOST_RELAPSES) if self._has_just_taken_over else 0,
        )

    def _restate(self, hand_back: HandBack, inability: Inability) -> None:
        """A passing hold doesn't hide the lasting cause."""
        if inability.cause is not Cause.HOLDING or hand_back.cause == Cause.HOLDING:
            settings = inability.settings | hand_back.settings
            restated = replace(
                hand_back, cause=inability.cause, message=inability.message, settings=settings
            )
            self.state = replace(self.state, hand_back=restated)


def _has_fallback(cache: Cache) -> bool:
    """The site's heartbeat, or a way back for each tap and bank."""
    controlled = cache.setup.controlled
    stepped = [name for name, each in controlled.items() if isinstance(each.policy, SteppingPolicy)]
    has_ways_back = bool(controlled) and all(map(cache.custody.has_way_back, stepped or controlled))
    return has_ways_back or bool(cache.point_map.find(SITE, Quantity.HEARTBEAT))
