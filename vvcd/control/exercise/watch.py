"""Waiting for the field, with an eye on all that must not happen meanwhile."""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

from vvcd.control.exercise.cycles import Cycles, Order, Sight, View
from vvcd.control.exercise.results import Check, StopError, SurpriseError
from vvcd.control.results.reasons import LOCKOUT_CAUSES
from vvcd.control.site.setup import ControlSetup

Found = TypeVar("Found")
Script: TypeAlias = Generator[Order, View, Found]

_WORSE_PU = 0.003  # than at the start; less is the estimate's noise


class Watch:
    def __init__(self, cycles: Cycles) -> None:
        self.cycles, self.setup = cycles, cycles.holding.setup
        self.view: View
        self.interruption = ""  # why the test must end; it is cleared once that is taken up
        self._resting: dict[str, float] = {}  # the devices that must stay, and where
        self._tested, self._violation_pu = "", 0.0

    @property
    def patience_s(self) -> float:
        """For readings that can be acted on."""
        timers, setup = self.setup.timers, self.setup
        delay_s = max(timers.hidden_delay_s, setup.estimation.max_delay_s or 0)
        return 3 * delay_s + timers.read_back_s + 10 * setup.control.period_s

    def guard(self, tested: str, resting: dict[str, float], sight: Sight) -> None:
        """From now on, any other move and any new violation is a surprise."""
        self._tested, self._resting = tested, resting
        self._violation_pu = float(sight.observed.violations_pu.max(initial=0))

    def relax(self) -> None:
        self._tested, self._resting = "", {}

    def until(
        self, order: Order, find: Callable[[View], Found | None], patience_s: float
    ) -> Script[Found | None]:
        """Cycle after cycle, until `find` gives something, or the time is up."""
        self.view = yield order
        deadline_s = self.view.now_s + patience_s
        while True:
            self._check(self.view)
            if (found := find(self.view)) or self.view.now_s >= deadline_s:
                return found
            self.view = yield order

    def _check(self, view: View) -> None:
        if cause := self.interruption:
            self.interruption = ""
            raise StopError(cause)
        if not self._tested:
            return
        for name, position in self._resting.items():
            if (now := view.state.device(name).position) != position:
                cause = f"{name} moved from {position:g} to {now:g}, although it was not commanded"
                raise SurpriseError(Check.OTHERS, f"{cause}; check the wiring of both")
        if lockout := view.state.device(self._tested).lockout:
            check = Check.EFFECT if lockout == "opposite_effect" else Check.POSITION
            raise SurpriseError(check, LOCKOUT_CAUSES[lockout])
        if (
            view.sight
            and view.sight.observed.violations_pu.max(initial=0) > self._violation_pu + _WORSE_PU
        ):
            raise StopError(
                f"the voltage at {_worst_node(self.setup, view.sight)} has left its limits"
            )


def _worst_node(setup: ControlSetup, sight: Sight) -> str:
    nodes = sight.model.limits.monitored.nodes
    return setup.network.node_title(nodes[sight.observed.violations_pu.argmax()])
