"""The site's state in one cycle. The heartbeat means "vvcd can regulate"."""

from dataclasses import replace
from math import inf

from vvcd.control.measurements.image import ProcessImage
from vvcd.control.modes.fallback import reviewed, take_over_wait_s
from vvcd.control.modes.standby import why_standing_by
from vvcd.control.modes.station import Station
from vvcd.control.modes.tables import SITE_TABLE, When, transition
from vvcd.control.results.commands import Event
from vvcd.control.results.hold import Hold, Wait
from vvcd.control.results.reasons import Reason
from vvcd.control.results.states import SiteState
from vvcd.control.site.points import SITE, Quantity
from vvcd.control.site.timers import heartbeat_lapse_s
from vvcd.control.site.trial import OFF
from vvcd.control.state.blocks import OnDelay
from vvcd.control.state.durable import ControllerState, Fallback
from vvcd.control.state.tags import Tag


class SiteMode:
    """`record` is the site's part of the next state."""

    def __init__(
        self, station: Station, image: ProcessImage | None, state: ControllerState, now_s: float
    ) -> None:
        self._station, self._now_s, self._is_paused = station, now_s, state.paused
        trial, site, points = station.setup.trial, state.site, station.points[SITE]
        self.trial_day = ""
        if trial and image and station.is_automatic:
            self.trial_day = trial.kind_of(image.local_day)
        lapse_s = heartbeat_lapse_s(station.setup.control)
        self.has_lapsed = site.heartbeat.has_lapsed(lapse_s, now_s)
        echo = (
            station.read(image, SITE, Quantity.HEARTBEAT) if Quantity.HEARTBEAT in points else None
        )
        heartbeat = site.heartbeat.follow(echo, now_s)
        self._is_unheard = station.is_automatic and heartbeat.has_failed(station.timers, now_s)
        # Whether the devices' own controls are idle.
        self.is_heard = site.heartbeat.is_beating and not (self.has_lapsed or self._is_unheard)
        self.is_heard &= site.watch.is_clear and not (site.watch.sightings and heartbeat.is_echoed)
        self.standing_by = why_standing_by(station, site.watch)
        self.record = replace(
            site,
            heartbeat=heartbeat,
            off_switch=self._switch(site.off_switch, Quantity.BLOCKED, image),
            abnormal=self._switch(site.abnormal, Quantity.ABNORMAL, image),
        )
        if self.has_lapsed and not site.fallback and site.state is not SiteState.HOLDING:
            self.record = replace(self.record, unable=OnDelay())
        if not station.is_automatic:
            self.record = replace(self.record, fallback=None)

    @property
    def was_away(self) -> bool:
        """For long enough that local control may have moved everything."""
        accepted_s = self.record.heartbeat.accepted_s
        silence_s = 0 if accepted_s is None else self._now_s - accepted_s
        return self._station.is_automatic and silence_s > self._station.timers.away_s

    @property
    def switched_off(self) -> Hold | None:
        """By an operator, or for another daemon."""
        if self.standing_by:
            return Hold(Reason.STANDBY, self.standing_by)
        for quantity, switch in self.record.switches.items():
            if not switch.is_free:
                found = "set" if switch.is_set else "unreadable"
                reason = Reason.SITE_BLOCKED if quantity == Quantity.BLOCKED else Reason.ABNORMAL
                return Hold(reason, f"the site's {quantity} point is {found}")
        if self._is_paused:
            return Hold(Reason.PAUSED, str(self.record.pause))
        if self.trial_day == OFF:
            return Hold(Reason.TRIAL_OFF, "a day off in the trial: the devices' own controls work")
        return None

    @property
    def is_off(self) -> bool:
        """For certain, and not only for want of a reading."""
        is_set = any(each.is_set for each in self.record.switches.values())
        return self._is_paused or self.trial_day == OFF or is_set or bool(self.standing_by)

    @property
    def unable(self) -> str:
        """Why it has handed back, if it has. Where nothing would take over, it does what it can."""
        if self.record.fallback and self._station.has_fallback:
            return self.record.fallback.message + self._recovery
        if self.standing_by or not self._is_unheard:
            return ""
        if self.record.heartbeat.failures:
            return "the server does not accept the heartbeat"
        return "the heartbeat is accepted, but its tag no longer changes"

    @property
    def _recovery(self) -> str:
        if not self.record.able.is_running:
            return ""
        wait_s = take_over_wait_s(self.record, self._station.timers)
        wait = f"{wait_s / 60:.0f} minutes" if wait_s >= 120 else f"{wait_s:.0f} s"
        return f"; that has ended, and vvcd takes over once it has been gone for {wait}"

    def review(self, found: Fallback | None) -> None:
        """After a cycle that showed whether vvcd can regulate."""
        self.record = reviewed(self.record, found, self._station.timers, self._now_s)

    def decide(self, hold: Hold | None, is_stopping: bool = False) -> list[Event]:
        """Gives the transition, if there is one."""
        off = self.switched_off
        causes = {
            When.ANOTHER: self.standing_by,
            When.STOPPING: is_stopping and "vvcd is stopping",
            When.ADVISORY: not self._station.is_automatic and "the mode is advisory",
            When.PAUSED: self._is_paused and str(self.record.pause),
            When.SWITCHED_OFF: self.is_off and off and off.message,
            When.UNABLE: self.unable,
            When.UNSURE: hold and not isinstance(hold, Wait) and hold.message,
            When.HEARD: self.is_heard and "its heartbeat was accepted",
            When.OTHERWISE: "it can regulate, and commands follow a heartbeat that was accepted",
        }
        before, holding = self.record.state, {when: text for when, text in causes.items() if text}
        after, cause = transition(SITE_TABLE, before, holding)
        if after is before:
            return []
        self.record = replace(self.record, state=after)
        return [Event(Reason.STATE_CHANGED, SITE, f"from {before} to {after}: {cause}")]

    def beats(self, hold: Hold | None) -> bool:
        """After `decide`. A failed heartbeat is tried again, since nothing else can tell."""
        site, is_sure = self.record, hold is None or isinstance(hold, Wait)
        is_trying = site.state is SiteState.LOCAL and is_sure and not (site.fallback or self.is_off)
        is_due = site.heartbeat.is_due(self._station.timers, self._now_s)
        return site.state.is_in_control or (is_trying and is_due)

    def _switch(
        self, known: Tag | None, quantity: Quantity, image: ProcessImage | None
    ) -> Tag | None:
        """It is no safety tag, so its first reading is believed, and its second lifts it."""
        if quantity not in self._station.points[SITE]:
            return None
        reading, now_s = self._station.read(image, SITE, quantity), self._now_s
        known = known or Tag(free_s=now_s, read_s=now_s)
        if image is None and known.is_free:
            return known
        return known.follow(None if reading is None else bool(reading), now_s, inf, 0, inf)
