"""`check --connect` on one moment of OpenDSS's readings."""

import pytest

from benchmarks.true_feeder import Noise, Truth, record
from tests.calibration.feeder import MASTER, exchanged, rows, rural_site, scaled
from vvcd.commissioning.checking import judge_reports
from vvcd.control.measurements.image import Quality
from vvcd.scada.inspection import PointReport

POWERS, HEAD = ("active_power", "reactive_power"), "line.head"
CLOSED = "edit capacitor.mill states=[1 1]"
SLIPS = {
    "a PT ratio": (
        lambda s: scaled(s, 1.04, "bus.valley", "voltage"),
        "voltages of bus.valley read 1.0",
    ),
    "a CT ratio": (lambda s: scaled(s, 2, HEAD, *POWERS), "current transformer's ratio"),
    "one reversed CT": (lambda s: scaled(s, -1, HEAD, *POWERS, phase=2), "line.head"),
    "two phases": (
        lambda s: exchanged(rows(s, HEAD, *POWERS, phase=1), rows(s, HEAD, *POWERS, phase=3)),
        "phases 1 and 3 of the meters at line.head are exchanged",
    ),
    "kW and kvar": (
        lambda s: exchanged(*(rows(s, "transformer.reg_a", each) for each in POWERS)),
        "are exchanged",
    ),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return rural_site(tmp_path_factory.mktemp("site"))


def complaints(site, truth, seed):
    truth.commands = [*truth.commands, CLOSED]
    noise, hours = Noise(glitches=0, late=0), 4 + 3 * (seed % 6)
    points, values = record(MASTER, site.setup.points, truth, seed, hours / 24, 3600, noise)
    read = dict(zip(points, values[-1].tolist(), strict=True))
    reports = [
        PointReport(
            True, "Good", "Float", True, True, Quality.GOOD, read.get(p, 0), 0, (-1e30, 1e30)
        )
        for p in site.setup.points
    ]
    findings = judge_reports(site.setup, reports, "points.csv").findings
    return [*map(str, findings.errors), *findings.warnings]


@pytest.mark.parametrize("seed", range(12))
def test_it_is_quiet_on_a_sound_site(site, seed):
    assert complaints(site, Truth(), seed) == []


@pytest.mark.parametrize("name", SLIPS)
def test_it_names_the_likely_slip(site, name):
    """At one of three times at least, since two phases can carry the same for a while."""
    truth, said = SLIPS[name]
    found = [each for seed in (0, 2, 5) for each in complaints(site, truth(site), seed)]
    assert found and all(said in each for each in found), found
