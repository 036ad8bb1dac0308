"""Voltmeters between two phases: read, estimated and simulated."""

import numpy as np
import opendssdirect
import pytest

from tests.config.sites import HEADER, RURAL, write_site
from tests.control.loops import Loop
from tests.simulator.tools import exact_field
from tests.support.networks import UNBALANCED
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.control.site.point_map import PointMap
from vvcd.errors import InputError
from vvcd.estimation.meters import Meters
from vvcd.powerflow.circuit import Circuit
from vvcsim.scenario import INSTANT

PAIRS = {"AB": (0, 1), "BC": (1, 2), "CA": (2, 0)}
PLACES = [(bus, pair) for bus in ("far", "plant") for pair in PAIRS]  # the plant has no ground


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = make_site(tmp_path_factory.mktemp("site"), UNBALANCED)
    points = path.with_name("points.csv")
    rows = [row for row in points.read_text().splitlines() if ",voltage," not in row]
    rows += [f"bus.{bus},voltage,,{pair},ns=2;s={bus}{pair},V" for bus, pair in PLACES]
    points.write_text("\n".join(rows))
    return load_site(path)


def test_the_daemon_and_the_simulator_have_the_volts_of_opendss(site):
    dss, expected = opendssdirect.NewContext(), []
    dss.Text.Commands(UNBALANCED.read_text() + "Solve")
    for bus, pair in PLACES:
        dss.Circuit.SetActiveBus(bus)
        first, second = np.array(dss.Bus.Voltages()).view(complex)[list(PAIRS[pair])]
        expected.append(abs(first - second))
    circuit = Circuit(site.setup.network)
    modelled = Meters(circuit, PointMap(site.setup).meters).read(circuit.solve())
    for values in (modelled, exact_field(site).image().values):
        volts = [site.setup.points[k].to_raw(values[k]) for k in range(-len(PLACES), 0)]
        assert volts == pytest.approx(expected, rel=3e-4)


def test_the_estimate_accepts_them_and_shows_each_at_its_own_voltage(site):
    loop = Loop(site, **INSTANT, voltage_noise_percent=0, load_error_percent=20)
    outlook = loop.run(4)[-1].outlook
    measured = outlook.measured_pu[site.setup.network.nodes.of_bus["bus.plant"]]
    assert measured == pytest.approx(loop.field.image().values[-3:], abs=1e-4)
    assert outlook.present.min_voltage_pu == pytest.approx(
        loop.field.truth.min_voltage_pu, abs=0.01
    )


def test_the_two_legs_of_a_service_are_not_two_phases(tmp_path):
    site = write_site(tmp_path, "", HEADER + "bus.home,voltage,i=1,,AB,V", RURAL)
    service = (
        "New Transformer.home phases=1 windings=3 buses=[farm.2 home.1.0 home.0.2] "
        "kvs=[7.2 0.12 0.12] kvas=[25 25 25]\nSet voltagebases=[69 12.47 0.208]"
    )
    model = (tmp_path / RURAL).read_text().replace("Set voltagebases=[69 12.47]", service)
    (tmp_path / "service.dss").write_text(model)
    site.write_text(site.read_text().replace(RURAL, "service.dss"))
    with pytest.raises(InputError, match="split-phase service"):
        load_site(site)
