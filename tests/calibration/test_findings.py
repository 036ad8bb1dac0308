"""What a week of OpenDSS's readings says of a model that is wrong in one way."""

import pytest

from benchmarks.true_feeder import Truth
from tests.calibration.feeder import (
    BLOWN_FUSE,
    HALF_BANK,
    exchanged,
    export,
    rows,
    rural_site,
    scaled,
)
from vvcd.calibration.judgement import calibrate
from vvcd.commissioning.recordings import exported_readings
from vvcd.historian.export import Dialect, read_export

POWERS = ("active_power", "reactive_power")
BANK, TAP, HEAD = "capacitor.mill", "transformer.reg_b", "line.head"
WRONG = {
    "half a bank": (lambda _: HALF_BANK, "bank_size", BANK, 0.5),
    "a blown fuse": (lambda _: BLOWN_FUSE, "blown_fuse", BANK, 0),
    "steps twice as large": (
        lambda _: Truth([f"edit {TAP} wdg=2 mintap=0.8 maxtap=1.2"]),
        "tap_step",
        TAP,
        2,
    ),
    "counted the other way": (lambda _: Truth(positions={TAP: lambda k: -k}), "tap_sense", TAP, -1),
    "an indicator that slipped": (
        lambda _: Truth(positions={TAP: lambda k: k - 3}),
        "tap_offset",
        TAP,
        3,
    ),
    "a bypassed regulator": (
        lambda _: Truth(
            ["disable regcontrol.reg_b", f"edit {TAP} wdg=2 tap=1"], positions={TAP: lambda _: 6}
        ),
        "bypassed",
        TAP,
        None,
    ),
    "a PT ratio": (
        lambda s: scaled(s, 1.04, "bus.valley", "voltage"),
        "meter_gain",
        "bus.valley",
        1.04,
    ),
    "a CT ratio": (lambda s: scaled(s, 2, HEAD, *POWERS), "meter_gain", HEAD, 2),
    "a reversed CT": (lambda s: scaled(s, -1, HEAD, *POWERS, phase=2), "meter_sign", HEAD, -1),
    "two phases": (
        lambda s: exchanged(rows(s, HEAD, *POWERS, phase=1), rows(s, HEAD, *POWERS, phase=3)),
        "meter_phase",
        HEAD,
        None,
    ),
    "a weak source": (
        lambda _: Truth(["edit vsource.source mvasc3=50 mvasc1=43.75"]),
        "source_impedance",
        "vsource.source",
        16,
    ),
    "a load that is elsewhere": (
        lambda _: Truth(load_factors={"town": 0.1}),
        "load_distribution",
        None,
        None,
    ),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return rural_site(tmp_path_factory.mktemp("site"))


def calibrated(site, truth=None, seed=1, **options):
    read = read_export(export(site, truth, seed, **options), site.setup.points, Dialect())
    return calibrate(exported_readings(site.setup, read).recording)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_sound_model_has_no_finding_though_its_loads_change_their_law_at_the_peak(site, seed):
    found = calibrated(site, seed=seed)
    assert (found.verdict, found.findings) == ("good", [])


@pytest.mark.parametrize("name", WRONG)
def test_an_error_is_named_with_its_size(site, name):
    truth, kind, element, size = WRONG[name]
    found = calibrated(site, truth(site))
    (finding,) = [each for each in found.findings if each.kind != "cvr_factor"]
    assert (finding.kind, finding.element) == (kind, element or finding.element)
    assert found.verdict != "good" and finding.evidence and finding.remedy
    if size is not None:  # one interval in twenty misses, so this is half as wide again
        value, low, high = finding.interval
        assert abs(value - size) <= 1.5 * max(high - value, value - low)


def test_two_errors_are_told_apart(site):
    truth = Truth(HALF_BANK.commands, gains=scaled(site, 1.03, "bus.farm", "voltage").gains)
    found = {(each.kind, each.element) for each in calibrated(site, truth).findings}
    assert found == {("bank_size", BANK), ("meter_gain", "bus.farm")}


@pytest.mark.parametrize("factor", [0, 1.5])
def test_the_cvr_factor_is_measured(site, factor):
    _, low, high = calibrated(site, Truth(cvr_factor=factor), days=21).cvr_factor
    assert low <= factor <= high and high - low < 1


def test_it_says_what_it_cannot_see(site):
    found = calibrated(site, has_clocks=False)
    assert any(f"size of {BANK} does not show" in line for line in found.blind_spots)
