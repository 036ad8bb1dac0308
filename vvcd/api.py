"""Internal. What the package exports; import it from `vvcd`."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import inf, isfinite
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np
from threadpoolctl import ThreadpoolController

from vvcd.arrays import Floats
from vvcd.errors import InputError, Problem
from vvcd.formats import reading
from vvcd.network.devices import Generator
from vvcd.network.model import Network
from vvcd.optimization import methods
from vvcd.optimization import problem as problems
from vvcd.optimization.controls import Controls
from vvcd.optimization.curtailment import full_ranges
from vvcd.optimization.limits import Limits
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Flow, Loading
from vvcd.powerflow.monitored import MonitoredVoltages
from vvcd.powerflow.reports import cautions

_BLAS = ThreadpoolController()  # at these sizes more threads only wait for each other


@dataclass(frozen=True, kw_only=True)
class State:
    """A state of the network in a few numbers."""

    loss_kw: float
    drawn_kw: float  # by loads and loss together
    min_voltage_pu: float
    max_voltage_pu: float
    total_violation_pu: float
    max_unbalance_percent: float = 0.0  # negative over positive sequence; 0 in a balanced model
    source_kvar: float = 0.0  # drawn from the grid
    curtailed_kw: float = 0.0  # that inverters give up for their kvar


@dataclass(frozen=True, kw_only=True)
class PowerFlow:
    state: State
    voltages_pu: dict[str, float]  # to ground, at energised nodes
    warnings: tuple[str, ...]

    @property
    def loss_kw(self) -> float:
        return self.state.loss_kw


@dataclass(frozen=True, kw_only=True)
class Solution:
    before: State
    after: State
    settings: dict[str, float]  # of every controlled device
    iterations: int
    substitutions: int
    solve_s: float
    lower_bound_kw: float | None
    warnings: tuple[str, ...]


def read_network(path: str | PathLike[str]) -> Network:
    """Reads a pandapower `.json`, an OpenDSS `.dss` master or a MATPOWER `.m` case."""
    return reading.read_network(Path(path))


def power_flow(network: Network, settings: Mapping[str, float] | None = None) -> PowerFlow:
    """One power flow. Devices that `settings` doesn't name stay as the model has them."""
    with _BLAS.limit(limits=1):
        network = _off_their_curves(network, settings or {})
        circuit = Circuit(network)
        # Of two solutions, the one that the network reaches from the model's own state.
        start = circuit.solve() if settings and len(circuit.legs.edges.row) else None
        flow = circuit.solve(_settings_vector(network, settings or {}), start=start)
    monitored = MonitoredVoltages(circuit)
    names, magnitudes = network.nodes.names, np.abs(flow.node_voltages).tolist()
    return PowerFlow(
        state=_state(flow, monitored),
        voltages_pu={
            names[n]: magnitudes[n] for n in np.flatnonzero(circuit.energised) if names[n]
        },
        warnings=(*network.warnings, *cautions(flow, monitored)),
    )


def optimise(
    network: Network,
    *,
    method: methods.Method = "sb-dcd",
    start: methods.Start = "auto",
    objective: problems.Objective = "loss",
    q_step_kvar: float | None = None,
    margin_pu: float = 0.0,
    ranges: Mapping[str, tuple[float, float] | None] | None = None,
    time_limit_s: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """The best settings found. `ranges` narrows a device's range, or with None leaves it be."""
    _check_choice("method", method, get_args(methods.Method))
    _check_choice("start", start, get_args(methods.Start))
    _check_choice("objective", objective, get_args(problems.Objective))
    _check_positive("q_step_kvar", q_step_kvar)
    _check_positive("time_limit_s", time_limit_s)
    _check_positive("margin_pu", margin_pu or None)
    began_s = time.perf_counter()
    deadline_s = began_s + (time_limit_s or inf)

    with _BLAS.limit(limits=1):
        network = _off_their_curves(network, [n for n, ends in (ranges or {}).items() if ends])
        circuit = Circuit(network)
        controls, limits = Controls(circuit), Limits.of(circuit).with_margin(margin_pu)
        problem = problems.Problem.of(controls, limits, None, None, objective, q_step_kvar)
        problem, curtailing, left_alone = _narrowed(problem, ranges or {})
        answer = methods.solve(
            problem,
            method,
            start,
            seconds_left=lambda: deadline_s - time.perf_counter(),
            report=progress or (lambda text: None),
            curtailing=None if q_step_kvar else curtailing,
        )
    solve_s = time.perf_counter() - began_s

    warnings = [*network.warnings, *cautions(answer.after.flow, limits.monitored), *answer.notes]
    if objective == "energy" and not network.injectors.has_voltage_dependent_load:
        warnings.append(
            "every load draws constant power, so least energy is the same as least loss"
        )
    extra_kw = answer.after.flow.drawn_kw - answer.before.flow.drawn_kw
    if objective == "loss" and network.injectors.has_voltage_dependent_load and extra_kw >= 0.05:
        warnings.append(
            f"loads follow the voltage, so these settings draw {extra_kw:,.1f} kW more than the "
            'present ones; the objective "energy" draws least'
        )
    if (curtailed_kw := answer.after.flow.curtailed_kw) >= 0.05:
        warnings.append(
            f"plants give up {curtailed_kw:,.1f} kW for the kvar that a voltage limit or their own "
            "curves ask of them; count that against the saving"
        )
    if time.perf_counter() >= deadline_s:
        warnings.append("the time limit ended the search; these are the best settings so far")
    return Solution(
        before=_state(answer.before.flow, limits.monitored),
        after=_state(answer.after.flow, limits.monitored),
        settings=_named(network, answer.after.flow.settings, set(controls.members) - left_alone),
        iterations=answer.iterations,
        substitutions=circuit.work.substitutions,
        solve_s=solve_s,
        lower_bound_kw=answer.lower_bound_kw,
        warnings=tuple(warnings),
    )


def _state(flow: Flow, monitored: MonitoredVoltages) -> State:
    summary = monitored.summary(flow, monitored.magnitudes_pu(flow))
    return State(**summary, curtailed_kw=flow.curtailed_kw)


def _off_their_curves(network: Network, names: Iterable[str]) -> Network:
    """A plant that is told its kvar leaves its curve, from where that had it."""
    told = {_device_number(network, name) for name in names}
    if told.isdisjoint(k for k, _ in Loading.of(network).curves):
        return network
    kvar = Circuit(network).solve().actual_settings.tolist()
    devices = (
        replace(each, curve=None, initial=kvar[k])
        if isinstance(each, Generator) and k in told
        else each
        for k, each in enumerate(network.devices)
    )
    return replace(network, devices=tuple(devices))


def _narrowed(
    problem: problems.Problem, ranges: Mapping[str, tuple[float, float] | None]
) -> tuple[problems.Problem, tuple[Floats, Floats], set[int]]:
    """With the ranges that curtail, and the devices that are left alone."""
    network, controls = problem.circuit.network, problem.controls
    low, high = np.full((2, len(network.devices)), [[-inf], [inf]])
    left_alone = {k for k, _ in problem.loading.curves}
    for name, ends in ranges.items():
        k = _device_number(network, name)
        if ends is None:
            left_alone.add(k)
        else:
            low[k], high[k] = ends
    held = np.array([bool(left_alone.intersection(group)) for group in controls.groups], bool)
    allowed, full = controls.ranges(low, high), full_ranges(problem)
    curtailing = (
        np.where(held, inf, np.maximum(full[0], allowed[0])),
        np.where(held, -inf, np.minimum(full[1], allowed[1])),
    )
    return problem.within(*allowed).holding(held), curtailing, left_alone


def _named(network: Network, settings: Floats, devices: set[int]) -> dict[str, float]:
    named: dict[str, float] = {}
    for k in sorted(devices):
        device, value = network.devices[k], float(settings[k]) + 0.0
        is_whole = value.is_integer() and not isinstance(device, Generator)
        named[device.name] = int(value) if is_whole else value
    return named


def _settings_vector(network: Network, named: Mapping[str, float]) -> Floats:
    settings = network.initial_settings()
    for name, value in named.items():
        k = _device_number(network, name)
        device = network.devices[k]
        if not device.low - 1e-6 <= value <= device.high + 1e-6:
            remedy = f"its range is {device.low:g} to {device.high:g}"
            raise InputError(Problem(network.file, f"{name} cannot take {value}", remedy=remedy))
        settings[k] = value
    return settings


def _device_number(network: Network, name: str) -> int:
    if name.lower() not in network.device_index:
        remedy = f"its devices are {', '.join(network.device_index) or 'none'}"
        raise InputError(Problem(network.file, f"{name} is not a device", remedy=remedy))
    return network.device_index[name.lower()]


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        remedy = f"choose {', '.join(choices)}"
        raise InputError(Problem("", f"{name} cannot be {value!r}", remedy=remedy))


def _check_positive(name: str, value: float | None) -> None:
    if value is not None and not (isfinite(value) and value > 0):
        raise InputError(Problem("", f"{name} must be above 0, not {value}"))
