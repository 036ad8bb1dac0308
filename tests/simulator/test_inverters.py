"""The field's curves, against OpenDSS's InvControl and EPRI's OpenDER."""

import numpy as np
import pytest

from tests.powerflow.test_inverters import CASES, in_opendss, model
from tests.simulator.tools import exact_field
from tests.support.networks import small_feeder
from tests.support.sites import make_site
from vvcd.config.loader import load_site
from vvcsim.scenario import Fault


@pytest.mark.parametrize("case", CASES)
def test_the_equilibrium_is_that_of_invcontrol(tmp_path, case):
    path = model(tmp_path, **CASES[case])
    field = exact_field(load_site(make_site(tmp_path / "site", path)))
    assert field.truth.voltages_pu == pytest.approx(in_opendss(path)[1], abs=3e-5)


@pytest.mark.parametrize("supply_pu", [1.0, 1.03, 1.12])
def test_an_undeclared_curve_is_that_of_opender(tmp_path, supply_pu):
    from opender import DER_PV

    field = exact_field(load_site(make_site(tmp_path, small_feeder())))
    for fault in ({"kind": "own_curve"}, {"kind": "solar_step", "value": 1.5}):
        field.add_fault(Fault(**fault))
    field.add_fault(Fault(kind="source_voltage", value=supply_pu))
    peer = DER_PV()
    peer.der_file.QV_MODE_ENABLE = True
    peer.update_der_input(v_pu=field.truth.voltages_pu["bus.7"], f=60, p_dc_pu=1.0)
    peer.run()
    given_kva = -field.truth.solution.leg_kva[-1] / 1200
    assert np.array([given_kva.real, given_kva.imag]) == pytest.approx(
        [peer.p_out_pu, peer.q_out_pu], abs=2e-3
    )
