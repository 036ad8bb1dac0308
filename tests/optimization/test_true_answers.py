"""What `optimise` claims is what OpenDSS finds, from whichever side it comes."""

from pathlib import Path

import numpy as np
import pytest

import vvcd
from tests.formats.peers import opendss_unbalance_percent, opendss_violation_pu, solved_in_opendss
from tests.support import feeders
from tests.support.networks import problem_of
from vvcd.formats.opendss.conversion import convert_circuit
from vvcd.formats.opendss.loading import load_circuit

TWO_STATES = (Path(__file__).parents[1] / "formats" / "models" / "two_states.dss").read_text()
JUMPS = {
    "at the lower limit": TWO_STATES,
    "on one phase": TWO_STATES.replace(
        "bus1=end kv=12.47 kw=300 kvar=200", "bus1=end.2 phases=1 kv=7.2 kw=200 kvar=150"
    ),
    "in delta": TWO_STATES.replace("model=4", "conn=delta model=4"),
    "just inside the limit": TWO_STATES.replace("model=4", "vminpu=0.957 model=4"),
    "at the upper limit": TWO_STATES.replace("pmpp=300", "pmpp=6000 vmaxpu=1.2")
    .replace("kva=700", "kva=6300")
    .replace("cvrwatts=0.8", "cvrwatts=2"),
}


def read(folder, text):
    (folder / "model.dss").write_text(text)
    return convert_circuit(load_circuit(folder / "model.dss"), "model.dss"), folder / "model.dss"


def violations_from_both_sides_pu(path, settings):
    """As the settings are reached, after a dip of the supply, and after a swell."""
    dss = solved_in_opendss(path, settings)
    found, supply_pu = [opendss_violation_pu(dss)], dss.Vsources.PU()
    for factor in (0.96, 1.04):
        for share in (*np.linspace(factor, 1, 9), 1):
            dss.Vsources.PU(supply_pu * share)
            dss.Solution.Solve()
        found.append(opendss_violation_pu(dss))
    return found


@pytest.mark.parametrize("objective", ["loss", "energy"])
@pytest.mark.parametrize("jump", JUMPS)
def test_an_answer_keeps_clear_of_a_jump(tmp_path, jump, objective):
    network, path = read(tmp_path, JUMPS[jump])
    solution = vvcd.optimise(network, objective=objective)
    assert solution.after.total_violation_pu == 0
    assert max(violations_from_both_sides_pu(path, solution.settings)) < 1e-4
    cost = "loss_kw" if objective == "loss" else "drawn_kw"
    assert getattr(solution.after, cost) < getattr(solution.before, cost)


def test_it_says_so_where_no_setting_keeps_clear(tmp_path):
    network, path = read(tmp_path, TWO_STATES)
    pinned = {"transformer.reg": (0, 0), "pvsystem.roof": (600, 600)}
    solution = vvcd.optimise(network, ranges=pinned)
    assert max(violations_from_both_sides_pu(path, solution.settings)) > 0.01
    assert any("near a jump" in warning for warning in solution.warnings)


def test_a_load_that_its_jump_pushes_back_has_a_flow_but_is_no_answer(tmp_path):
    leading = TWO_STATES.replace("kvar=1800", "kvar=-1800").replace(
        "model=4", "vminpu=0.98 model=4"
    )
    problem = problem_of(read(tmp_path, leading)[0])
    sweep = [np.array([position, kvar]) for position in (-5, -4) for kvar in range(-600, 601, 100)]
    on_the_jump = [x for x in sweep if problem.evaluate(x).flow.is_on_a_jump]
    assert on_the_jump and not any(map(problem.attempt, on_the_jump))


@pytest.mark.parametrize("name", ["IEEE13", "IEEE34", "IEEE123", "IEEE8500", "J1"])
def test_on_public_feeders(name):
    path = feeders.feeder(getattr(feeders, name))
    network = vvcd.read_network(path)
    for objective in ("loss", "energy")[: 1 + network.injectors.has_voltage_dependent_load]:
        solution = vvcd.optimise(network, objective=objective)
        dss, after = solved_in_opendss(path, solution.settings), solution.after
        cold = vvcd.power_flow(network, solution.settings).state
        for violation_pu in (opendss_violation_pu(dss), cold.total_violation_pu):
            assert violation_pu == pytest.approx(after.total_violation_pu, abs=1e-4)
        assert opendss_unbalance_percent(dss) == pytest.approx(
            after.max_unbalance_percent, abs=0.01
        )
        assert after.max_unbalance_percent <= max(2, solution.before.max_unbalance_percent) + 1e-4
        assert after.total_violation_pu <= solution.before.total_violation_pu
        taps = [d.name for d in network.devices if d.kind == "tap"]
        assert name != "J1" or np.ptp([solution.settings[tap] for tap in taps]) < 16
