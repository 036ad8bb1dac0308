"""The estimate against the simulator's truth, with a wrong model and bad meters."""

from dataclasses import replace

import numpy as np
import pytest

from tests.control.loops import Loop, site, tuned
from vvcd.control.results.reasons import DECIDED, Reason
from vvcd.control.site.points import ANALOGUE, Point, Quantity
from vvcd.control.site.setup import LoadCurves
from vvcd.estimation import selection
from vvcd.estimation.meters import Meters
from vvcd.estimation.unknowns import Influence, Unknowns
from vvcd.network.model import InjectorKind
from vvcd.powerflow.circuit import Circuit
from vvcsim.scenario import INSTANT

WRONG = {"load_error_percent": 30, "impedance_error_percent": 10}


def watching(name, **scenario):
    return Loop(tuned(site(name), control={"mode": "advisory"}), **WRONG | scenario)


def with_points(chosen, keep=lambda point: True, more=(), **changes):
    points = (*filter(keep, chosen.setup.points), *more)
    return replace(chosen, setup=replace(chosen.setup, points=points, **changes))


def error_pu(step):
    return np.nanmax(np.abs(step.decision.outlook.voltages_pu - step.truth.monitored_pu))


def rejections(decision):
    return {each.name: each.reason for each in decision.rejected}


@pytest.mark.parametrize("name", ["feeder", "unbalanced"])
@pytest.mark.parametrize("load_factor", [0.3, 1.0, 1.4])
def test_the_first_estimate_is_near_the_truth_whatever_the_level_of_load(name, load_factor):
    step = watching(name, load_factor=load_factor).step()
    assert not step.decision.rejected
    assert error_pu(step) < min(0.006, 3.5 * step.decision.outlook.uncertainty_pu)
    assert step.decision.outlook.present.loss_kw == pytest.approx(step.truth.loss_kw, rel=0.2)


@pytest.mark.parametrize("name", ["feeder", "unbalanced"])
def test_the_readings_sensitivities_agree_with_finite_differences(name):
    loop = watching(name)
    circuit = Circuit(loop.field.setup.network)
    meters, unknowns = Meters(circuit, loop.cache.point_map.meters), Unknowns(circuit)
    flow = circuit.solve()
    start = unknowns.pack(flow.nominal_kva, flow.settings)
    sensitivities = Influence(unknowns, flow).on_readings(meters, np.arange(len(meters)))
    by_setting = Influence(unknowns, flow).of_settings(meters)
    np.testing.assert_allclose(
        by_setting, sensitivities[:, unknowns.settings], rtol=1e-5, atol=1e-6
    )
    for k in range(unknowns.branches.start):
        move = np.zeros(unknowns.size)
        move[k] = (
            0.5 if k < unknowns.settings.start else 2e-5 if k >= unknowns.sources.start else 0.005
        )
        ahead, behind = (
            meters.read(unknowns.solve(start + way * move, None, 1e-7)) for way in (1, -1)
        )
        assert sensitivities @ move == pytest.approx(
            (ahead - behind) / 2, rel=0.01, abs=0.01 * np.abs(sensitivities @ move).max() + 1e-6
        )


def test_the_supplys_voltage_is_estimated_and_followed_when_it_jumps():
    loop = Loop(with_points(site("feeder"), lambda point: point.element != "bus.0"), **INSTANT)
    loop.field.local_from_s = np.inf
    loop.state = loop.state.with_pause(True)
    loop.run(5)
    loop.strike("source_voltage", value=1.04)
    step = loop.step()
    assert step.decision.outlook.voltages_pu[0] == pytest.approx(1.04, abs=0.005)
    assert not step.decision.rejected


def test_reverse_flow_is_put_down_to_unmetered_solar_not_to_negative_load():
    loop = Loop(
        with_points(
            tuned(site("unbalanced"), control={"mode": "advisory"}),
            lambda p: p.element != "pvsystem.farm",
            controlled={},
        ),
        load_factor=0.05,
    )
    step = loop.step()
    network, flow = loop.field.setup.network, loop.learnt.network.estimator.point
    is_load = network.injectors.kind[network.injectors.leg_injector] == InjectorKind.LOAD
    assert step.truth.solution.source_kva.real.sum() < 0
    assert flow.loading.power_kva.real[is_load].min() >= 0
    assert error_pu(step) < 0.005


def test_a_generator_that_holds_its_voltage_is_no_obstacle():
    step = watching("held").step()
    assert step.decision.reason in DECIDED and not step.decision.rejected
    assert error_pu(step) < 0.006


def test_current_meters_alone_will_do():
    currents = [Point(line, Quantity.CURRENT, line) for line in ("line.2", "line.5")]
    is_power = {Quantity.ACTIVE_POWER, Quantity.REACTIVE_POWER}
    chosen = with_points(
        site("feeder"), lambda p: p.quantity not in is_power or p.element == "sgen.0", currents
    )
    assert error_pu(Loop(chosen, load_factor=0.6, **WRONG).step()) < 0.006


@pytest.mark.parametrize("most_in_the_fit", [90, 0])
def test_a_metered_load_is_used_as_it_is_read(monkeypatch, most_in_the_fit):
    monkeypatch.setattr(selection, "_MOST_INJECTIONS", most_in_the_fit)
    meters = [
        Point("load.3", quantity, quantity)
        for quantity in (Quantity.ACTIVE_POWER, Quantity.REACTIVE_POWER)
    ]
    loop = Loop(with_points(site("feeder"), more=meters), **WRONG)
    loop.strike("load_step", "load.3", value=0.2)
    step = loop.step()
    injectors = loop.field.setup.network.injectors
    [estimated_kva] = loop.learnt.network.estimator.point.loading.power_kva[
        injectors.legs(injectors.index["load.3"])
    ]
    assert estimated_kva == pytest.approx(complex(*step.image.values[-2:]), rel=0.01)


def test_load_curves_say_where_in_an_area_the_load_is():
    curves = LoadCurves(np.array([0.0, 12.0]), {"load.2": np.array([1.0, 0.1])})
    errors_pu = []
    for load_curves in (None, curves):
        loop = Loop(
            with_points(site("feeder"), lambda p: p.element != "bus.7", load_curves=load_curves),
            load_error_percent=0,
            impedance_error_percent=0,
            voltage_noise_percent=0,
        )
        loop.strike("load_step", "load.2", value=0.1)
        errors_pu.append(error_pu(loop.step()))
    assert errors_pu[1] < errors_pu[0] / 3


@pytest.mark.parametrize(
    ("fault", "point", "reason"),
    [
        ({"kind": "meter_bad"}, "bus.1 voltage", Reason.BAD_STATUS),
        ({"kind": "meter_nan"}, "bus.1 voltage", Reason.NOT_A_NUMBER),
        ({"kind": "meter_overridden"}, "bus.1 voltage", Reason.OVERRIDDEN),
        ({"kind": "meter_old", "value": 1000}, "bus.1 voltage", Reason.TOO_OLD),
        ({"kind": "meter_factor", "value": 20}, "bus.1 voltage", Reason.WRONG_UNIT),
        ({"kind": "meter_reversed"}, "bus.1 voltage", Reason.OUT_OF_RANGE),
        ({"kind": "meter_zero"}, "bus.7 voltage", Reason.INCONSISTENT),
        ({"kind": "meter_factor", "value": 1.08}, "bus.7 voltage", Reason.INCONSISTENT),
        ({"kind": "meter_reversed"}, "line.0 active_power", Reason.INCONSISTENT),
        ({"kind": "meter_zero"}, "line.5 active_power", Reason.INCONSISTENT),
        ({"kind": "meter_factor", "value": 1000}, "line.0 reactive_power", Reason.WRONG_UNIT),
        ({"kind": "meter_factor", "value": 0.001}, "line.0 active_power", Reason.WRONG_UNIT),
        ({"kind": "meter_stuck"}, "line.0 active_power", Reason.FROZEN),
        ({"kind": "meter_stuck"}, "bus.7 voltage", Reason.FROZEN),
    ],
)
def test_one_bad_meter_is_named_left_out_and_taken_back(fault, point, reason):
    loop, (element, quantity) = Loop(site("feeder"), **WRONG), point.split()
    loop.strike(**fault, element=element, quantity=quantity, duration_s=40 * 30)
    worst_pu = loop.beyond_limits_pu() + 5e-4
    for _ in range(40):
        decision = loop.step().decision
        assert decision.reason in DECIDED
        assert (loop.beyond_limits_pu() <= worst_pu).all()
    assert rejections(decision) == {point: reason}
    assert loop.field.truth.total_violation_pu == 0
    assert not loop.step().decision.rejected


def test_a_position_that_the_meters_contradict_is_not_acted_on():
    loop = watching("feeder")
    loop.field.place({"trafo.1": 6})
    loop.strike("meter_reversed", "trafo.1", quantity="position")
    step = loop.step()
    assert rejections(step.decision) == {"trafo.1 position": Reason.INCONSISTENT}
    advised = {command.device for each in loop.run(10) for command in each.advice}
    assert advised and "trafo.1" not in advised
    assert error_pu(step) < 0.006


def test_a_violation_that_a_meter_sees_is_fixed_though_the_model_disagrees():
    loop = Loop(site("feeder"), load_factor=0.5)
    loop.strike("meter_bias", "bus.7", quantity="voltage", value=0.03)
    loop.settle()
    assert loop.field.truth.voltages_pu["bus.7"] + 0.03 < 1.05
    assert loop.has_corrected() and loop.field.truth.voltages_pu["bus.1"] > 1.02


def test_with_too_little_data_it_holds_and_names_the_area():
    loop = Loop(site("feeder"))
    loop.strike("meter_bad")
    decision = loop.run(3)[-1]
    assert decision.reason is Reason.TOO_LITTLE_DATA
    assert "the area bounded by" in decision.message and "bus." in decision.message
    assert len(decision.rejected) == sum(p.quantity in ANALOGUE for p in loop.field.setup.points)
    assert loop.field.record.writes == []


def test_a_switch_that_is_reported_wrongly_is_a_poor_fit():
    loop = Loop(site("feeder"))
    loop.strike("meter_zero", "switch.0", quantity="closed")
    decision = loop.run(3)[-1]
    assert decision.reason is Reason.POOR_FIT and "bus.7" in decision.message
    assert loop.field.record.writes == []
