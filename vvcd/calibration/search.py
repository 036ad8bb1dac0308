"""Finds the few errors that explain the readings: the likeliest first, and then the next."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from vvcd.arrays import Floats
from vvcd.calibration.evidence import Evidence
from vvcd.calibration.parameters import Parameters
from vvcd.calibration.recording import Recording
from vvcd.calibration.snapshots import Hypothesis
from vvcd.calibration.suspects import (
    CERTAIN,
    KINDS,
    Drift,
    Miswiring,
    Part,
    Suspect,
    drifts,
    miswirings,
)
from vvcd.estimation.meters import Measure

Progress = Callable[[str, float], None]

MOST_ERRORS = 10
_LIKELY = 2.8  # standard deviations: for an error to be kept, or named beside another
_RIVALS_WITHIN, _RIVALS_SHARE = 5.0, 0.98  # of the best score, or else of its gain in χ²
_MOST_RIVALS, _MOST_DOUBTFUL = 3, 14
_REFITS, _PASSES_WITH_REFITS = 3, 8  # the second bounds the time
_LEFT_BY_A_PASS = 0.7
_LEAST_SIGNAL = 3.0  # times its noise: a meter that should read less has no gain to speak of
_LEAST_SHIFT_PU = 0.004  # of a source or of loads
_SIZES = (Part.BANK, Part.BANK_LEG, Part.SOURCE, Part.LOADS)  # that can't be negative
_SLIP_ODDS = 4.0  # in χ²: against one exact value of an error


@dataclass(frozen=True, eq=False)
class Error:
    suspect: Suspect
    value: float = 0.0  # of a drift's parameters
    deviation: float = 0.0
    significance: float = 0.0  # in standard deviations
    shift_pu: float = 0.0  # the most that it changes a metered voltage
    rivals: tuple["Error", ...] = ()  # that explain the readings as well


@dataclass(eq=False)
class Search:
    recording: Recording
    progress: Progress = lambda *_: None
    errors: list[Error] = field(default_factory=list)

    def run(self, most_errors: int = MOST_ERRORS) -> "Search":
        """Raises ConvergenceError if the model fits the readings nowhere."""
        self.parameters, self.values = Parameters(self.recording), self.recording.values.copy()
        self._passes = 0
        self.first = self.evidence = self._gather()
        rows = self.first.hypothesis.rows
        # The fit can take a reversed meter's load to nothing, so its readings count too.
        read = np.median(np.nan_to_num(np.abs(self.values[:, rows])), axis=0)
        largest = np.maximum(np.abs(self.first.expected).max(axis=0), read)
        self._drifts = drifts(
            self.parameters, rows[largest > _LEAST_SIGNAL * self.first.deviations]
        )
        while len(self.errors) < most_errors and (found := self._likeliest()):
            self.errors.append(found)
            if isinstance(found.suspect, Miswiring):
                self.values[:, found.suspect.rows] = found.suspect.put_right(self.values)
            self._refit()
        if weak := [each for each in self._sized if not self._counts(each)]:
            self.errors = [each for each in self.errors if each not in weak]
            self._refit()
        return self

    @property
    def misfit(self) -> float:
        """What no error explains: χ² for each reading."""
        return max(self.evidence.scatter, self.evidence.misfit(self._free))

    def least_seen(self) -> list[tuple[Drift, float]]:
        """For each suspect, the smallest error that would have been found."""
        columns = self.evidence.columns(self._directions(self._drifts))
        sizes = CERTAIN / np.sqrt(self.evidence.given(self._free, columns)[1])
        return list(zip(self._drifts, sizes.tolist(), strict=True))

    def vector(self, errors: Sequence[Error]) -> Floats:
        """Of the parameters."""
        sized = [each for each in errors if isinstance(each.suspect, Drift)]
        return self._directions([each.suspect for each in sized]) @ [each.value for each in sized]

    @property
    def _sized(self) -> list[Error]:
        return [each for each in self.errors if isinstance(each.suspect, Drift)]

    @property
    def _free(self) -> Floats:
        return self.evidence.columns(self._directions([each.suspect for each in self._sized]))

    def _directions(self, suspects: Sequence[Suspect]) -> Floats:
        directions = np.zeros((self.parameters.size, len(suspects)))
        for column, each in enumerate(suspects):
            assert isinstance(each, Drift)
            directions[list(each.places), column] = 1
        return directions

    def _gather(self) -> Evidence:
        self._passes += 1
        what = f"pass {self._passes}, with {len(self.errors)} found"
        hypothesis = Hypothesis(self.parameters, self.vector(self.errors))

        def progress(share: float) -> None:  # the number of passes is not known beforehand
            self.progress(what, 1 - _LEFT_BY_A_PASS ** (self._passes - 1 + share))

        evidence = Evidence(hypothesis, self.values, progress)
        evidence.weigh_moments(self._directions([each.suspect for each in self._sized]))
        return evidence

    def _refit(self) -> None:
        for _ in range(_REFITS if self._passes < _PASSES_WITH_REFITS else 1):
            self.evidence = self._gather()
            changes, covariance = self.evidence.fit(self._free)
            deviations = np.sqrt(np.abs(covariance.diagonal()))
            for old, change, deviation in zip(self._sized, changes, deviations, strict=True):
                value = float(old.value + change)
                self.errors[self.errors.index(old)] = replace(
                    self._error(old.suspect, value, float(deviation)), rivals=old.rivals
                )
            if (np.abs(changes) < 2 * deviations).all():
                break

    def _likeliest(self) -> Error | None:
        taken = {each.suspect for each in self.errors}
        suspects = [each for each in self._drifts if each not in taken]
        columns = self.evidence.columns(self._directions(suspects))
        gradients, information = self.evidence.given(self._free, columns)
        scores = {}
        for suspect, value, deviation in zip(
            suspects, (gradients / information).tolist(), (information**-0.5).tolist(), strict=True
        ):
            if abs(value) > _LIKELY * deviation:
                scores[self._error(suspect, value, deviation)] = _score(suspect, value, deviation)
        scores |= self._reversals(suspects) | self._miswirings(suspects, gradients**2 / information)
        certain = [each for each in scores if self._counts(each) and _is_certain(each)]
        if not certain:
            return None
        best = max(certain, key=lambda each: scores[each])
        likely = (each for each in scores if self._counts(each))
        ranked = sorted(likely, key=lambda each: -scores[each])
        least_gain = _RIVALS_SHARE * best.significance**2 - 2
        rivals = (
            each
            for each in ranked
            if scores[each] > scores[best] - _RIVALS_WITHIN or each.significance**2 > least_gain
            if _differ(each.suspect, best.suspect)
        )
        return replace(best, rivals=tuple(rivals)[:_MOST_RIVALS])

    def _reversals(self, suspects: Sequence[Drift]) -> dict[Error, float]:
        """Judged by the readings themselves, since the fit may have followed them part way."""
        meters, values = (
            [e for e in suspects if e.part is Part.FLOW_METER],
            self.values[self.evidence.moments],
        )
        rows = [np.array(each.places) for each in meters]
        gains = self._gains(
            [self.evidence.of_other_values(each, -values[:, each]) for each in rows]
        )
        return {
            Error(each, -2.0, 2 / gain**0.5, gain**0.5): gain - _SLIP_ODDS - each.rarity
            for each, gain in zip(meters, gains, strict=True)
            if gain > 0
        }

    def _gains(self, columns: list[Floats]) -> list[float]:
        """In χ², for each whole column."""
        if not columns:
            return []
        gradients, information = self.evidence.given(self._free, np.array(columns).T)
        return (2 * gradients - information).tolist()

    def _miswirings(self, suspects: Sequence[Drift], gains: Floats) -> dict[Error, float]:
        evidence, doubt = self.evidence, np.zeros(self.parameters.size)
        for suspect, gain in zip(suspects, gains, strict=True):
            doubt[list(suspect.places)] += gain * (len(suspect.places) == 1)
        rows = evidence.hypothesis.rows
        doubtful = rows[np.argsort(-doubt[rows])[:_MOST_DOUBTFUL]].tolist()
        wirings = list(miswirings(self.recording, rows, doubtful))
        values = self.values[evidence.moments]
        columns = [evidence.of_other_values(each.rows, each.put_right(values)) for each in wirings]
        return {
            Error(each, significance=float(np.sqrt(gain))): gain - _SLIP_ODDS - each.rarity
            for each, gain in zip(wirings, self._gains(columns), strict=True)
            if gain > 0
        }

    def _error(self, suspect: Suspect, value: float, deviation: float) -> Error:
        assert isinstance(suspect, Drift)
        is_voltage = self.recording.measure[self.evidence.hypothesis.rows] == Measure.VOLTAGE
        effects = self.evidence.effects[:, is_voltage][:, :, list(suspect.places)].sum(axis=2)
        shift_pu = float(np.abs(effects).max(initial=0) * abs(value))
        return Error(suspect, value, deviation, abs(value) / deviation, shift_pu)

    def _counts(self, error: Error) -> bool:
        suspect = error.suspect
        if isinstance(suspect, Drift):
            is_vague = suspect.part in (Part.SOURCE, Part.LOADS)
            if abs(error.value) < KINDS[suspect.part].least:
                return False
            if suspect.part in _SIZES and error.value + 1 < -_LIKELY * error.deviation - 0.2:
                return False
            if is_vague and error.shift_pu < _LEAST_SHIFT_PU:
                return False
        return error.significance > _LIKELY


def _is_certain(error: Error) -> bool:
    if not isinstance(suspect := error.suspect, Drift):
        return error.significance > CERTAIN
    # A few loads behind a meter can be half as large again, and their error grows with them.
    growth = np.clip(1 + error.value, 1, 2) if suspect.part is Part.FLOW_METER else 1
    return bool(error.significance > KINDS[suspect.part].certain * growth)


def _score(suspect: Drift, value: float, deviation: float) -> float:
    """Twice the logarithm of the odds that it is this error and not none."""
    kind, gain = KINDS[suspect.part], (value / deviation) ** 2
    gain -= (suspect.part in _SIZES) * (min(value + 1, 0) / deviation) ** 2
    vague = np.log1p((kind.spread / deviation) ** 2) + 3 * np.log1p((value / kind.spread) ** 2)
    exact = (((value - each) / deviation) ** 2 + _SLIP_ODDS for each in kind.telling)
    return float(gain - min([vague, *exact]) - suspect.rarity)


def _differ(one: Suspect, other: Suspect) -> bool:
    """In what an engineer would go and look at."""
    if isinstance(one, Drift) and isinstance(other, Drift):
        return one.part != other.part or set(one.elements).isdisjoint(other.elements)
    return type(one) is not type(other) or one.elements != other.elements
