"""When being unable to regulate becomes a hand-back, and when that ends."""

from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum

from vvcd.control.results.commands import Command
from vvcd.control.results.states import ControlMode
from vvcd.control.site.timers import Timers
from vvcd.control.state.blocks import BackOff, has_passed
from vvcd.control.state.durable import ControllerState, Fallback, SiteRecord

_PROBE_GROWTH = 1.5


class Cause(StrEnum):
    """Stored in the state: keep the values."""

    HOLDING = "holding"
    NO_DEVICE = "no_device"
    COMMANDS_FAIL = "commands_fail"
    OUT_OF_TIME = "out_of_time"
    DEVICES_LACKING = "devices_lacking"
    REFUSED = "refused"
    NO_HARMLESS_STEP = "no_harmless_step"


def reviewed(site: SiteRecord, found: Fallback | None, timers: Timers, now_s: float) -> SiteRecord:
    """After a cycle that showed whether vvcd can regulate."""
    able = site.able.follow(found is None, now_s)
    goes_on = site.unable.is_running and not able.has_run(timers.recovery_s, now_s)
    site = replace(site, able=able, unable=site.unable.follow(bool(found) or goes_on, now_s))
    if found and site.fallback:
        return replace(site, fallback=_restated(site.fallback, found))
    if found and (
        site.unable.has_run(timers.hand_back_s, now_s)
        or has_passed(timers.failing_commands_s, found.since_s, now_s)
    ):
        hand_backs = site.hand_backs.attempted(now_s)
        return replace(site, fallback=found, hand_backs=hand_backs, probes=BackOff(1, now_s))
    if site.fallback and able.has_run(take_over_wait_s(site, timers), now_s):
        return replace(site, fallback=None, taken_over_s=now_s)
    if not site.fallback and has_passed(timers.relapse_s, site.taken_over_s, now_s):
        return replace(site, hand_backs=BackOff(), taken_over_s=None)
    return site


def take_over_wait_s(site: SiteRecord, timers: Timers) -> float:
    """After the cause of a hand-back has ended."""
    return site.hand_backs.wait_s(timers.take_over_s, timers.longest_take_over_s)


def _restated(known: Fallback, found: Fallback) -> Fallback:
    """A passing hold doesn't hide the lasting cause."""
    if found.cause == Cause.HOLDING and known.cause != Cause.HOLDING:
        return known
    return replace(found, settings=found.settings | known.settings)


def probes(
    commands: Iterable[Command], state: ControllerState, timers: Timers, now_s: float
) -> tuple[Command, ...]:
    """Those to send all the same, since only a command can show that they get through again."""
    site = state.site
    is_due = site.probes.is_due(timers.probe_s, timers.longest_probe_s, now_s, _PROBE_GROWTH)
    if not (site.fallback and is_due):
        return ()
    return tuple(
        command
        for command in commands
        for known in [state.device(command.device)]
        if known.failures or site.fallback.cause == Cause.COMMANDS_FAIL
        if known.mode is not ControlMode.RETURNING  # its hand-back must be confirmed first
        # While local control is still stepping, one of its steps would pass for ours.
        if all(now_s - each.at_s >= timers.probe_s for each in known.operations)
    )
