"""The band and the operator's target in the closed loop, by the field's true kvar."""

from dataclasses import replace

import numpy as np
import pytest

from tests.control.loops import Loop, locked_out, site, tuned
from vvcd.control.results.reasons import Reason
from vvcd.network.exchange import ExchangeBand


def with_band(**band):
    own = site("banded")
    network = replace(own.setup.network, exchange=ExchangeBand(**band))
    return replace(own, setup=replace(own.setup, network=network))


def drawn_kvar(loop):
    assert loop.field.truth.total_violation_pu == 0
    return loop.field.truth.source_kvar


def alarms(decision):
    return {alarm.reason: alarm.message for alarm in decision.alarms}


def test_the_band_is_kept_as_the_load_changes_and_then_nothing_moves():
    free, loop = Loop(site("asked")), Loop(site("banded"))
    free.settle()
    assert not alarms(loop.settle())
    assert drawn_kvar(free) < 1500 < drawn_kvar(loop) < 2300
    loop.strike("load_step", value=0.65)
    reasons = {decision.reason for decision in loop.run(30)}
    assert 1500 < drawn_kvar(loop) < 2300 and Reason.KEEPING_BAND in reasons
    assert not any(decision.commands for decision in loop.run(30))


def test_a_power_factor_is_kept():
    def power_factor(least):
        loop = Loop(with_band(min_power_factor=least))
        loop.settle()
        return drawn_kvar(loop) and np.cos(np.angle(loop.field.truth.drawn_kva(None)))

    assert power_factor(0.5) < 0.99 < power_factor(0.99)


@pytest.mark.parametrize(("band", "way"), [({"max_kvar": -2000}, -1), ({"min_kvar": 6000}, 1)])
def test_a_band_beyond_reach_gives_the_nearest_value_and_an_alarm(band, way):
    loop = Loop(with_band(**band))
    last = loop.settle()
    assert last.reason is Reason.LIMITS_UNREACHABLE and Reason.OUTSIDE_BAND in alarms(last)
    assert last.heartbeat and drawn_kvar(loop)
    assert loop.position("shunt.0") == (3 if way < 0 else 0)
    assert loop.position("sgen.0") == pytest.approx(-500 * way, abs=15)
    assert not any(decision.commands for decision in loop.run(40))


def test_the_meter_at_the_source_has_the_last_word():
    """It reads 400 kvar more than the model can explain, as with a reactor that is not in it."""
    loop = Loop(with_band(max_kvar=1200))
    [meter] = [p for p in loop.field.setup.points if p.name.startswith("trafo.0 reactive_power")]
    at_source = replace(meter, element="ext_grid.0", terminal=1, node_id="s=contract")
    setup = replace(loop.field.setup, points=(*loop.field.setup.points, at_source))
    loop = Loop(replace(loop.field.site, setup=setup))
    loop.strike("meter_bias", "ext_grid.0", value=400)
    last = loop.settle()
    assert last.outlook.present.source_kvar == pytest.approx(drawn_kvar(loop) + 400, abs=60)
    assert drawn_kvar(loop) + 400 < 1200


def test_a_target_takes_the_bands_place_while_it_stands():
    loop = Loop(tuned(site("banded"), control={"request_timeout_s": 300}))
    loop.settle()
    loop.strike("reactive_target", value=800, duration_s=900)
    loop.run(30)
    assert drawn_kvar(loop) == pytest.approx(800, abs=0.03 * loop.field.setup.network.size_kva)
    assert Reason.REQUEST_UNREADABLE in alarms(loop.run(8)[-1]) and drawn_kvar(loop) < 1000
    last = loop.run(25)[-1]
    assert 1500 < drawn_kvar(loop) < 2300 and not alarms(last) and not locked_out(last)


@pytest.mark.parametrize("way", [-1, 1])
def test_what_is_offered_can_be_delivered(way):
    loop = Loop(site("banded"))
    offer = loop.settle().outlook.exchange
    offered_kvar = offer.offered_more_kvar if way > 0 else offer.offered_less_kvar
    before_kvar = drawn_kvar(loop)
    loop.strike("reactive_target", value=way * 20_000)
    loop.run(40)
    assert 300 < offered_kvar == pytest.approx(way * (drawn_kvar(loop) - before_kvar), abs=100)


def test_a_band_narrower_than_a_step_causes_no_hunting():
    only_steps = tuned(with_band(min_kvar=1580, max_kvar=1620), generator={"deadband_kvar": 5000})
    loop = Loop(only_steps, power_noise_percent=2)
    loop.settle()
    moved = len(loop.operations("shunt.0"))
    assert not locked_out(loop.run(150)[-1]) and drawn_kvar(loop)
    assert len(loop.operations("shunt.0")) <= moved + 1


def test_the_band_leaves_the_reserve_of_operations_alone():
    loop = Loop(tuned(site("banded"), capacitor={"reserve_fraction": 1.0}))
    loop.settle()
    moved = len(loop.operations("shunt.0"))
    loop.strike("reactive_target", value=-20_000)
    assert Reason.OUTSIDE_BAND in alarms(loop.run(30)[-1])
    assert len(loop.operations("shunt.0")) == moved and loop.position("shunt.0") < 3
