"""Whether a model is good enough to control with, by its meters' readings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from vvcd.calibration.cvr_factor import CvrEstimate, measure_cvr_factor
from vvcd.calibration.findings import Finding, FindingKind, findings_of
from vvcd.calibration.recording import Recording
from vvcd.calibration.search import MOST_ERRORS, Progress, Search
from vvcd.calibration.steps import counted_steps
from vvcd.calibration.suspects import Part
from vvcd.errors import ConvergenceError, VvcdError
from vvcd.estimation.meters import Measure
from vvcd.network.corrections import Corrections, Interval
from vvcd.powerflow.reports import listed

LEAST_SAMPLES = 48
_WHOLE_DAY_S = 0.95 * 86_400
_POOR_MISFIT, _FOREIGN_MISFIT = 3.0, 12.0  # χ² for each reading
_CVR_DEVIATIONS, _LEAST_CVR_ERROR = 2.8, 0.15
_UNSEEN = {Part.VOLTAGE_METER: 0.03, Part.FLOW_METER: 0.9, Part.BANK: 0.6, Part.TAP_STEP: 0.8}


class NoVerdictError(VvcdError):
    """The readings can't tell."""


class ForeignReadingsError(NoVerdictError):
    """They are not of this network."""


class Verdict(StrEnum):
    GOOD = "good"
    USABLE = "usable"
    POOR = "poor"


@dataclass(frozen=True, eq=False)
class Calibration:
    verdict: Verdict
    findings: list[Finding]
    cvr_factor: Interval | None
    modelled_cvr_factor: float
    corrections: Corrections  # of what has one explanation, on top of any that the model has
    blind_spots: list[str]  # what the readings can't tell, and what would
    steps: dict[str, int]  # by device
    search: Search


def calibrate(recording: Recording, progress: Progress = lambda *_: None) -> Calibration:
    """Raises NoVerdictError."""
    devices, times_s = recording.network.devices, recording.times_s
    if len(times_s) < LEAST_SAMPLES:
        cause = f"it takes {LEAST_SAMPLES} usable samples, and the readings have {len(times_s)}"
        raise NoVerdictError(f"{cause}; give it a week of readings")
    steps = {devices[k].name: count for k, count in counted_steps(recording).items()}
    if not any(steps.values()):
        remedy = "give it readings with their positions, from days on which they moved"
        raise NoVerdictError(f"no tap or bank makes a step in these readings; {remedy}")
    try:
        search = Search(recording, progress).run()
    except ConvergenceError as error:
        raise ForeignReadingsError(str(error)) from None
    if search.misfit > (_POOR_MISFIT if len(search.errors) == MOST_ERRORS else _FOREIGN_MISFIT):
        raise ForeignReadingsError("no few errors of the model or the meters explain the readings")

    progress("the CVR factor", 1.0)
    cvr = measure_cvr_factor(search.evidence.hypothesis, search.values)
    by_error = {error: findings_of(search, error) for error in search.errors}
    findings = [each for own in by_error.values() for each in own]
    findings += [*_misfit(search), *_wrong_cvr_factor(cvr, search.evidence.cvr_factors)]
    is_short = times_s[-1] - times_s[0] < _WHOLE_DAY_S
    verdict = Verdict.USABLE if findings or is_short else Verdict.GOOD
    sure = search.vector([error for error, own in by_error.items() if own[0].is_corrected])
    interval = cvr.interval if cvr else None
    return Calibration(
        verdict=Verdict.POOR if any(each.is_grave for each in findings) else verdict,
        findings=findings,
        cvr_factor=interval,
        modelled_cvr_factor=float(np.mean(search.evidence.cvr_factors)),
        corrections=replace(search.parameters.corrections(sure), cvr_factor=interval),
        blind_spots=list(_blind_spots(search, is_short, interval)),
        steps=steps,
        search=search,
    )


def _misfit(search: Search) -> Iterator[Finding]:
    if search.misfit > _POOR_MISFIT:
        evidence, recording = search.evidence, search.recording
        rows, gains = evidence.hypothesis.rows, evidence.hypothesis.factors
        errors = search.values[np.ix_(evidence.moments, rows)] / gains[rows] - evidence.expected
        typical = np.median(np.nan_to_num(np.abs(errors)), axis=0)
        row = int(rows[np.argmax(typical / evidence.deviations)])
        yield Finding(
            FindingKind.MISFIT,
            recording.meters[row].element,
            f"the readings don't fit the model, most of all {recording.names[row]}",
            "check the switches' positions and the model near that meter",
            is_grave=True,
            evidence=f"what no single error explains is {search.misfit**0.5:.1f} times the usual",
            rows=(row,),
        )


def _wrong_cvr_factor(cvr: CvrEstimate | None, modelled: list[float]) -> Iterator[Finding]:
    if not (cvr and (found := cvr.interval)):
        return
    error = max(found.value - max(modelled), min(modelled) - found.value)
    if error > max(_CVR_DEVIATIONS * cvr.deviation, _LEAST_CVR_ERROR):
        measured = f"{found.value:.2f} ({found.low:.2f} to {found.high:.2f})"
        yield Finding(
            FindingKind.CVR_FACTOR,
            "site",
            f"the loads' CVR factor is {measured}, and the model's is {np.mean(modelled):.2f}",
            "adopt the corrections, or set active_exponent, before you believe a saving of energy",
            found,
            evidence=f"{error / cvr.deviation:.0f} standard deviations, by the kW at the steps",
        )


def _blind_spots(search: Search, is_short: bool, cvr_factor: Interval | None) -> Iterator[str]:
    recording, unseen = search.recording, {part: list[str]() for part in _UNSEEN}
    blamed = {name for each in search.errors for name in each.suspect.elements}
    least: dict[tuple[Part, str], float] = {}
    for suspect, size in search.least_seen():
        for name in suspect.elements:
            least[suspect.part, name] = min(size, least.get((suspect.part, name), np.inf))
    for (part, name), size in least.items():
        if part in _UNSEEN and size > _UNSEEN[part] and name not in blamed:
            unseen[part].append(name)
    texts = {
        Part.VOLTAGE_METER: "No other meter checks the voltage of {}. A second one near it would.",
        Part.FLOW_METER: "No other meter checks the power of {}. Compare it with a portable one.",
        Part.BANK: "The size of {} does not show. Switch it, as `vvcd exercise` does.",
        Part.TAP_STEP: "The step of {} does not show. Move it, as `vvcd exercise` does.",
    }
    yield from (texts[part].format(listed(names)) for part, names in unseen.items() if names)
    if is_short:
        yield "The readings cover less than a day, and so not both heavy and light load."
    if cvr_factor is None:
        yield (
            "The CVR factor does not show. That takes some hundred steps, or fewer that are large "
            "and not caused by the load; or else a trial of days on and off."
        )
    if (recording.measure == Measure.VOLTAGE).any():
        yield (
            "An error that all voltage meters share looks like another supply voltage. Check one "
            "of them with a voltmeter."
        )
    yield "Between two meters, a wrong impedance and a misplaced load look alike."
