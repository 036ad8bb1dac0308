"""Curves and priorities, against OpenDSS's InvControl and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from opendssdirect import dss

import vvcd
from tests.support.networks import UNBALANCED
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import Limits
from vvcd.optimization.model import Modeller
from vvcd.optimization.problem import Problem
from vvcd.powerflow.circuit import Circuit

PLANTS = """
new pvsystem.roof phases=1 bus1=end.1 kv=7.2 kva=300 pmpp=300 vminpu=0.8 {priority}
new pvsystem.mill phases=3 bus1=mid kv=12.47 kva=900 pmpp=900 kvarmaxabs=700 {priority}
new storage.b phases=3 bus1=reg kv=12.47 kva=400 kwrated=300 kwhrated=900 state=discharging kw=200
new xycurve.vv npts=6 xarray=[.5 {knees} 1.5] yarray=[.44 .44 0 0 -.44 -.44]
new invcontrol.i mode=voltvar vvc_curve1=vv refreactivepower={base} deltaq_factor=0.1
~ varchangetolerance=1e-6 voltagechangetolerance=1e-6
batchedit regcontrol..* vreg={vreg}
"""
USUAL = {"priority": "", "knees": ".92 .98 1.02 1.08", "base": "varmax", "vreg": 125}
CASES = {
    "absorbing": {},
    "producing": {"vreg": 114},
    "active priority": {"priority": "wattpriority=yes pmpp=280"},
    "of the available kvar": {"base": "varaval", "priority": "irradiance=0.8"},
    "steep": {"knees": ".985 .995 1.005 1.015", "vreg": 121},
}


def model(folder, **changes):
    text = UNBALANCED.read_text().replace("Set volt", PLANTS.format(**USUAL | changes) + "Set volt")
    (folder / "model.dss").write_text(text)
    return folder / "model.dss"


def in_opendss(path, *commands):
    engine = dss.NewContext()
    engine.Text.Commands(
        [f'redirect "{path}"', "set maxcontroliter=5000 tolerance=1e-7 maxiter=200", "solve"]
    )
    engine.Text.Commands(["batchedit regcontrol..* enabled=no", *commands, "solve"])
    assert engine.Solution.Converged()
    names = (f"bus.{name}" for name in engine.Circuit.AllNodeNames())
    return engine, dict(zip(names, engine.Circuit.AllBusMagPu(), strict=True))


@pytest.mark.parametrize("case", CASES)
def test_a_flow_with_curves_agrees_with_invcontrol_also_after_a_change(tmp_path, case):
    path = model(tmp_path, **CASES[case])
    network = vvcd.read_network(path)
    assert sum(bool(getattr(each, "curve", None)) for each in network.devices) == 4
    before = vvcd.power_flow(network).voltages_pu
    assert before == pytest.approx(in_opendss(path)[1], abs=1e-5)
    after = vvcd.power_flow(network, {"capacitor.bank": 2}).voltages_pu
    assert after == pytest.approx(in_opendss(path, "capacitor.bank.states=[1 1]")[1], abs=1e-5)
    assert max(abs(after[name] - before[name]) for name in after) > 0.005


@pytest.mark.parametrize("objective", ["loss", "energy"])
@pytest.mark.parametrize("case", CASES)
def test_the_sensitivities_agree_with_finite_differences(tmp_path, case, objective):
    circuit = Circuit(vvcd.read_network(model(tmp_path, **CASES[case])))
    problem = Problem.of(Controls(circuit), Limits.of(circuit), objective=objective)
    problem = replace(problem, low=problem.low - 1e3, high=problem.high + 1e3)
    at = problem.evaluate(problem.origin, tolerance_pu=1e-12)
    linear, shifted = Modeller().near(problem, at.flow), problem.origin + 0.3 * problem.step
    elsewhere = problem.evaluate(shifted, tolerance_pu=1e-12)
    gradients = linear.gradient(at.flow), linear.gradient(elsewhere.flow)  # direct, and iterated
    for k, step in enumerate(np.diag(problem.step * 2e-3)):
        for point, gradient in zip((at, elsewhere), gradients, strict=True):
            up, down = (problem.evaluate(point.x + way * step, None, 1e-12) for way in (1, -1))
            by_difference = (up.cost_kw - down.cost_kw) / 2 / step[k]
            assert gradient[k] * problem.step[k] == pytest.approx(
                by_difference * problem.step[k], abs=5e-3, rel=1e-3
            )
        up, down = (problem.evaluate(at.x + way * step, None, 1e-12) for way in (1, -1))
        rises_pu = (up.voltages_pu - down.voltages_pu) / 2 / step[k] * problem.step[k]
        assert linear.voltage_sensitivities[k] * problem.step[k] == pytest.approx(
            rises_pu, abs=2e-6
        )


def test_the_search_plans_around_curves_and_counts_what_they_curtail(tmp_path):
    path = model(tmp_path)
    solution = vvcd.optimise(vvcd.read_network(path))
    assert not [name for name in solution.settings if name.startswith(("pvsystem", "storage"))]
    assert 0.05 < solution.after.curtailed_kw < solution.before.loss_kw - solution.after.loss_kw
    engine, _ = in_opendss(path, *_commands(solution.settings))
    assert solution.after.loss_kw == pytest.approx(engine.Circuit.Losses()[0] / 1000, abs=0.02)
    assert solution.after.curtailed_kw == pytest.approx(_curtailed_kw(engine), abs=0.02)


@pytest.mark.parametrize(("supply_pu", "is_needed"), [(1.0, False), (1.035, True)])
def test_solve_curtails_only_for_a_limit_and_then_says_so(tmp_path, supply_pu, is_needed):
    (tmp_path / "m.dss").write_text(f"""
        new circuit.c basekv=12.47 pu={supply_pu} mvasc3=2000
        new line.l bus1=sourcebus bus2=far r1=1 x1=3 r0=1 x0=3 length=1
        new load.l bus1=far kv=12.47 kw=300 kvar=150
        new pvsystem.pv bus1=far kv=12.47 kva=4000 pmpp=4000
        set voltagebases=[12.47]
        calcv""")
    solution = vvcd.optimise(vvcd.read_network(tmp_path / "m.dss"))
    engine, voltages_pu = in_opendss(tmp_path / "m.dss", *_commands(solution.settings))
    assert solution.after.curtailed_kw == pytest.approx(_curtailed_kw(engine), abs=0.01)
    assert (solution.after.curtailed_kw > 1) == is_needed
    assert any("give up" in each for each in solution.warnings) == is_needed
    assert (max(voltages_pu.values()) == pytest.approx(1.05, abs=2e-4)) == is_needed


def _commands(settings):
    for name, value in settings.items():
        if name.startswith("transformer"):
            yield f"edit {name} wdg=2 tap={1 + value * 0.00625}"
        elif name.startswith("capacitor"):
            yield f"{name}.states=[{int(value > 0)} {int(value > 1)}]"
        else:
            yield f"{name}.kvar={value}"


def _curtailed_kw(engine):
    return sum(each.Pmpp() * each.Irradiance() - each.kW() for each in engine.PVsystems)


def test_what_an_invcontrol_does_beyond_a_curve_is_named(tmp_path):
    path = model(tmp_path, base="varmax monvoltagecalc=max")
    network = vvcd.read_network(path)
    assert not any(getattr(each, "curve", None) for each in network.devices)
    assert any("monvoltagecalc=max is not modelled" in each for each in network.warnings)
