"""What is read as it settles must be in the simulator's engines too, and follow the day."""

import pytest

import vvcd
from tests.formats.nets import small_net
from tests.formats.scripts import write_script
from tests.formats.settled import OPENDSS, PANDAPOWER
from tests.simulator.tools import exact_field
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcd.formats import reading
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import load_net
from vvcd.powerflow.circuit import Circuit
from vvcsim.hindsight import true_loading

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def assert_field_is_as_read(site):
    network = site.setup.network
    voltages_pu = exact_field(site).truth.voltages_pu
    assert voltages_pu == pytest.approx(vvcd.power_flow(network).voltages_pu, abs=2e-5)


def test_opendss(tmp_path):
    kinds = ("motor", "current source", "generator that holds its voltage", "balanced storage")
    path = write_script(tmp_path, "\n".join(OPENDSS[kind][0] for kind in kinds))
    path = path.rename(tmp_path / "Master.txt")
    site = load_site(make_site(tmp_path, path))
    assert_field_is_as_read(site)

    field = exact_field(site, load_factor=0.5)
    flow = Circuit(site.setup.network).solve(
        field.truth.settings, true_loading(field.world, field.truth.settled)
    )
    assert field.truth.drawn_kw == pytest.approx(flow.drawn_kw, rel=1e-3)


def test_pandapower(tmp_path, monkeypatch):
    # This process has pandapower loaded, and a child would take seconds to.
    monkeypatch.setattr(reading, "_read_in_child", lambda path, _: convert_net(load_net(path)))
    net = small_net()
    for kind in ("tcsc", "ssc", "warm lines"):
        PANDAPOWER[kind][0](net)
    assert_field_is_as_read(load_site(make_site(tmp_path, net)))
