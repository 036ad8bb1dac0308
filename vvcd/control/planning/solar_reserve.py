"""Headroom for the sun: how far each voltage goes when it comes back, or a cloud takes it.

Without it, taps go up under each cloud, and must come down in a hurry after it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.state.learnt import SolarMemory
from vvcd.control.topology import TopologyModel
from vvcd.errors import ConvergenceError
from vvcd.network.devices import Generator
from vvcd.powerflow.flow import Flow, Loading

_SUDDEN_S = 180.0  # a change this quick is over before the devices can answer
_SUDDEN_SHARE, _SUDDEN_DEPTH = 0.04, 0.2  # of the installed power, and of the output
_CLEAR_SKY_S = 5400.0  # for which the last full sun tells what may come back
_WEATHER_S = 6 * 3600.0  # for which the depth of the clouds is remembered
_DEEPER, _MOST_DEPTH = 1.5, 0.85  # the next cloud may be darker, but daylight stays
_BRIGHTER = 0.15  # the sun may have climbed behind the cloud
_MOST_PU = 0.03


class SolarReserve(NamedTuple):
    voltages_pu: Floats  # by monitored voltage: the rise, and the fall
    flows: list[Flow]  # at the ends of those
    brightest: Loading
    memory: SolarMemory


def expected_solar_reserve(
    model: TopologyModel, flow: Flow, memory: SolarMemory | None, now_s: float, period_s: float
) -> SolarReserve:
    circuit, monitored = model.circuit, model.limits.monitored
    injectors, legs = circuit.network.injectors, circuit.legs
    plants = legs.index[~legs.is_load]
    installed_kw = (injectors.installed_kw / np.diff(injectors.leg_start))[legs.injector]
    installed_kw = installed_kw[~legs.is_load]
    if memory and now_s - memory.at_s > 2 * period_s:  # a change is taken to be the last period's
        memory = _followed(memory, memory.drawn_kw, installed_kw, now_s - period_s)
    memory = _followed(memory, flow.loading.power_kva.real[plants], installed_kw, now_s)

    solar_pu, loadings, flows = np.zeros((2, len(monitored.nodes))), [], []
    for gap_kw in memory.gaps_kw:
        power_kva = flow.loading.power_kva.copy()
        power_kva[plants] += gap_kw
        loadings.append(replace(flow.loading, power_kva=power_kva))
        if np.abs(gap_kw).sum() > _SUDDEN_SHARE * installed_kw.sum() / 2:
            with suppress(ConvergenceError):
                solar_flows = circuit.solve(
                    _settings_at(model, flow, loadings[-1]), loadings[-1], flow, 1e-4
                )
                flows.append(solar_flows)
                rise_pu = monitored.magnitudes_pu(solar_flows) - monitored.magnitudes_pu(flow)
                solar_pu = np.maximum(solar_pu, [rise_pu, -rise_pu])
    return SolarReserve(np.minimum(solar_pu, _MOST_PU), flows, loadings[0], memory)


def _settings_at(model: TopologyModel, flow: Flow, loading: Loading) -> Floats:
    """At a fixed power factor, kvar come and go with the sun."""
    network, settings = model.circuit.network, flow.settings.copy()
    for k in model.power_factors:
        generator = network.devices[k]
        assert isinstance(generator, Generator)
        legs = network.injectors.legs(generator.injector)
        now_kw, then_kw = (-each.power_kva.real[legs].sum() for each in (flow.loading, loading))
        if now_kw > 0:
            settings[k] = np.clip(settings[k] * then_kw / now_kw, *generator.range_kvar(then_kw))
    return settings


def _followed(
    last: SolarMemory | None, drawn_kw: Floats, installed_kw: Floats, now_s: float
) -> SolarMemory:
    output_kw = np.maximum(-drawn_kw, 0)
    last = last or SolarMemory(now_s, drawn_kw, np.zeros((2, len(drawn_kw))))

    def left(memory_s: float) -> float:
        return float(np.exp((last.at_s - now_s) / memory_s))

    before_kw = -last.drawn_kw[None].repeat(2, 0) if last.recent_kw is None else last.recent_kw
    high_kw, low_kw = np.maximum(before_kw[0], output_kw), np.minimum(before_kw[1], output_kw)
    depths = np.zeros(len(drawn_kw)) if last.depths is None else last.depths * left(_WEATHER_S)
    spread_kw = (high_kw - low_kw).sum()
    if spread_kw > max(_SUDDEN_SHARE * installed_kw.sum(), _SUDDEN_DEPTH * high_kw.sum()):
        seen = _DEEPER * (high_kw - low_kw) / np.maximum(high_kw, 1e-6)
        depths = np.maximum(depths, np.minimum(seen, _MOST_DEPTH))
    recent_kw = output_kw + (np.array([high_kw, low_kw]) - output_kw) * left(_SUDDEN_S)

    clear_kw = -(last.drawn_kw + last.gaps_kw[0]) if last.clear_kw is None else last.clear_kw
    clear_kw = output_kw + np.maximum(clear_kw - output_kw, 0) * left(_CLEAR_SKY_S)
    clear_kw = np.minimum(clear_kw, output_kw / (1 - depths))
    brightest_kw = np.minimum(clear_kw * (1 + _BRIGHTER * depths), installed_kw)
    gaps_kw = np.array([output_kw - brightest_kw, output_kw - clear_kw * (1 - depths)])
    gaps_kw = np.array([gaps_kw[0].clip(max=0), gaps_kw[1].clip(min=0)])
    return SolarMemory(now_s, drawn_kw, gaps_kw, depths, recent_kw, clear_kw)
