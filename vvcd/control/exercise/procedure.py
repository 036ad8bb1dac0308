"""The acceptance test of a site's devices, one after the other. It stops at the first surprise.

It is a script that gives an order for each cycle, and is sent what that cycle saw.
"""

from collections.abc import Sequence
from contextlib import suppress
from math import inf

from vvcd.control.exercise.cycles import Cycles, Mode, Order, View
from vvcd.control.exercise.device_test import DeviceTest
from vvcd.control.exercise.results import (
    Check,
    Remark,
    Result,
    Sheet,
    SkipError,
    StopError,
    SurpriseError,
)
from vvcd.control.exercise.watch import Script, Watch
from vvcd.control.idle import not_back
from vvcd.control.measurements.image import ProcessImage
from vvcd.control.results.decision import Decision
from vvcd.control.results.hold import Hold
from vvcd.control.results.reasons import BY_AN_OPERATOR
from vvcd.control.site.points import Quantity
from vvcd.control.site.setup import ControlSetup
from vvcd.control.state.durable import ControllerState
from vvcd.powerflow.reports import listed

_LISTENING_PERIODS, _LEAST_LISTENING_S = 2.5, 2.0


class Exercise:
    def __init__(self, setup: ControlSetup, devices: Sequence[str], must_ask: bool) -> None:
        self.sheets = {name: Sheet() for name in devices}
        self.device = ""  # that is being tested
        self.is_asking, self._answer, self._must_ask = False, False, must_ask
        self.refusal = ""  # why it may not run at all
        self.cause = ""  # why it ended early
        self.is_done = False
        self._cycles = Cycles(setup)
        self._watch, self.setup = Watch(self._cycles), self._cycles.holding.setup
        self._listening_s = max(_LISTENING_PERIODS * setup.control.period_s, _LEAST_LISTENING_S)
        self._script = self._run()
        self._order = next(self._script)

    def step(
        self, image: ProcessImage | Hold, state: ControllerState, now_s: float
    ) -> tuple[Decision, ControllerState]:
        """One cycle. The caller records and sends its writes, as the daemon does."""
        view = self._cycles.run(self._order, image, state, now_s)
        try:
            self._order = self._script.send(view)
        except StopIteration:
            self.is_done = True
        return view.decision, view.state

    def answer(self, may_go_on: bool) -> None:
        self.is_asking, self._answer = False, may_go_on

    def interrupt(self, cause: str) -> None:
        """The device is put back first. A second interrupt leaves it where it is."""
        self._watch.interruption, self.cause = cause, self.cause or cause

    def _run(self) -> Script[None]:
        try:
            yield from self._listen()
        except StopError as error:
            self.cause = str(error)
        for name, sheet in self.sheets.items():
            if self.refusal or self.cause:
                sheet.message = f"it was not reached: {self.refusal or self.cause}"
                continue
            self.device = name
            yield from self._test(name, sheet)
        self.device = ""

    def _listen(self) -> Script[None]:
        """For the heartbeat of a daemon that runs elsewhere."""
        station, heard = self._cycles.watching.station, dict[str, float]()
        beating = [name for name, own in station.points.items() if Quantity.HEARTBEAT in own]

        def has_changed(view: View) -> bool:
            readings = {
                name: station.read(view.image, name, Quantity.HEARTBEAT) for name in beating
            }
            return any(v is not None and heard.setdefault(n, v) != v for n, v in readings.items())

        if (yield from self._watch.until(Order(Mode.WATCH), has_changed, self._listening_s)):
            self.refusal = "the heartbeat is running, so a daemon is in control of this site"

    def _test(self, name: str, sheet: Sheet) -> Script[None]:
        try:
            if self._watch.view.decision.reason in BY_AN_OPERATOR:
                raise SkipError(self._watch.view.decision.message)
            if name not in self.setup.controlled:
                raise SkipError("it has no command, or is not enabled")
            test = DeviceTest(self._watch, self.setup.network.device_index[name], sheet)
            yield from test.prepare()
            yield from self._ask()
        except StopError as error:
            self._note(name, sheet, error)
            return
        try:
            yield from test.run()
            sheet.result = Result.PASSED
        except StopError as error:
            self._note(name, sheet, error)
            yield from test.recover(error)
        yield from self._release(name, sheet)
        self._conclude(name, sheet, test)

    def _ask(self) -> Script[None]:
        if self._must_ask:
            self.is_asking = True
            try:
                yield from self._watch.until(Order(Mode.WATCH), lambda _: not self.is_asking, inf)
            finally:
                self.is_asking = False
            if not self._answer:
                raise SkipError("it was declined")

    def _note(self, name: str, sheet: Sheet, error: StopError) -> None:
        sheet.message = str(error)
        if isinstance(error, SurpriseError):
            sheet.result, sheet.checks[error.check] = Result.FAILED, Remark(False, str(error))
            self.cause = f"{name} failed"
        elif not isinstance(error, SkipError):
            self.cause = self.cause or str(error)

    def _release(self, name: str, sheet: Sheet) -> Script[None]:
        watch, station = self._watch, self._cycles.holding.station
        watch.relax()
        for _ in range(2):  # an interrupt is no reason not to hand back
            with suppress(StopError):
                yield from watch.until(
                    Order(Mode.RELEASE),
                    lambda view: not not_back(station, view.state),
                    watch.patience_s,
                )
                break
        if left := not_back(station, watch.view.state):
            text = f"the field does not show {listed(left)} handed back: do that at the panel"
            said = f"{sheet.message}; " * (sheet.result is not Result.PASSED)
            self._note(name, sheet, SurpriseError(Check.HAND_BACK, text))
            sheet.message = said + text
        elif name in station.with_own_control:
            sheet.checks[Check.HAND_BACK] = Remark(True, "it is back on its own control")

    def _conclude(self, name: str, sheet: Sheet, test: DeviceTest) -> None:
        if sheet.result is Result.PASSED:
            remarks = sheet.checks.values()
            shown = (sheet.checks[each].text for each in (Check.POSITION, Check.EFFECT))
            unseen = (each.text for each in remarks if each.is_right is None)
            sheet.message = "; ".join(dict.fromkeys([*shown, *unseen]))
        if sheet.found_at is None:
            return
        sheet.left_at, known = test.position, self._watch.view.state.device(name)
        if (
            known.pending
            or sheet.left_at is None
            or known.is_unseen
            or self._watch.view.image is None
        ):
            last = "" if sheet.left_at is None else f", and last read at {sheet.left_at:z.0f}"
            sheet.message += (
                f". Where it was left is not known: it was found at {sheet.found_at:z.0f}{last}"
            )
        elif not test.is_back:
            sheet.message += (
                f". It was left at {sheet.left_at:z.0f}, and was found at {sheet.found_at:z.0f}"
            )
        elif sheet.result is not Result.PASSED:
            sheet.message += f". It is at {sheet.left_at:z.0f}, where it was found"
        if known.lockout:
            sheet.message += f". Once it is mended, `vvcd reset SITE {name}` ends any lock-out"
