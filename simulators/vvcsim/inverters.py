"""The plants' inverters. OpenDSS's PVSystem decides what one gives when kW and kvar don't fit.

A curve acts within seconds, and the field moves in larger steps, so its equilibrium is solved.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from vvcd.arrays import Floats
from vvcd.errors import ConvergenceError
from vvcd.network.devices import Generator
from vvcd.network.model import Network
from vvcd.network.volt_var import VoltVar
from vvcsim.plants.plant import Conditions, Solution
from vvcsim.scenario import Scenario

_TOLERANCE_SHARE, _NUDGE_SHARE = 1e-4, 0.02  # of the rated kVA
_MOST_ROUNDS, _MOST_INNER_ROUNDS = 30, 500


class Inverters:
    def __init__(self, network: Network, scenario: Scenario) -> None:
        self._network = network
        self.plants = {k: d for k, d in enumerate(network.devices) if isinstance(d, Generator)}
        self.keeps_kw = {
            k for k, each in self.plants.items() if (scenario.priority or each.priority) == "active"
        }
        self.curves = {
            k: each.curve or VoltVar.of(scenario.own_curve, network.rating_kva(each))
            for k, each in self.plants.items()
        }
        self._last_kvar = np.zeros(len(network.devices))
        self._gains: dict[tuple[int, ...], Floats] = {}

    def settled(
        self, asked: Conditions, solve: Callable[[Conditions], Solution]
    ) -> tuple[Conditions, Solution]:
        """With the kW and kvar that the plants really give."""
        followers = sorted(asked.references_pu)
        if not followers:
            given = self._given(asked, {})
            return given, solve(given)

        def at(kvar: Floats) -> tuple[Conditions, Solution, Floats]:
            given = self._given(asked, dict(zip(followers, kvar.tolist(), strict=True)))
            solution = solve(given)
            return given, solution, np.array([self._sensed_pu(k, solution) for k in followers])

        sizes_kva = np.array([self._network.rating_kva(self.plants[k]) for k in followers])
        kvar: Floats = self._last_kvar[followers]
        for attempt in range(_MOST_ROUNDS):
            given, solution, sensed_pu = at(kvar)
            kvar = given.settings[followers]
            if tuple(followers) not in self._gains or attempt == _MOST_ROUNDS // 3:
                nudges = np.diag(-_NUDGE_SHARE * sizes_kva * np.where(kvar < 0, -1, 1))
                rises = [(at(kvar + each)[2] - sensed_pu) / each.sum() for each in nudges]
                self._gains[tuple(followers)] = np.array(rises).T
            wanted = self._equilibrium(asked, followers, kvar, sensed_pu, sizes_kva)
            if (np.abs(wanted - kvar) <= _TOLERANCE_SHARE * sizes_kva).all():
                self._last_kvar[followers] = kvar
                return given, solution
            kvar = wanted
        raise ConvergenceError("the plants' curves find no rest")

    def _equilibrium(
        self, asked: Conditions, followers: list[int], kvar: Floats, at_pu: Floats, sizes: Floats
    ) -> Floats:
        """If the voltages follow the kvar in a straight line. Each inverter lags, as it does."""
        gains, found = self._gains[tuple(followers)], kvar.copy()
        tables = [self._table(k, asked) for k in followers]
        slopes = np.array([np.abs(np.diff(q) / np.diff(v)).max() for v, q, _, _ in tables])
        lag = 1 / (1 + slopes * np.abs(gains).sum(axis=1))
        low, high = np.array([each[2:] for each in tables]).T
        for _ in range(_MOST_INNER_ROUNDS):
            voltages_pu = at_pu + gains @ (found - kvar)
            wanted = [np.interp(u, v, q) for u, (v, q, *_) in zip(voltages_pu, tables, strict=True)]
            gap = np.where(at_pu > 0, np.clip(wanted, low, high), 0) - found
            found += lag * gap
            if (np.abs(gap) < _TOLERANCE_SHARE / 10 * sizes).all():
                break
        return found

    def _table(self, k: int, asked: Conditions) -> tuple[Floats, Floats, float, float]:
        """Voltages, kvar, and the least and most kvar."""
        plant, curve = self.plants[k], self.curves[k]
        share = min(abs(asked.drawn_kva[plant.injector].real) / plant.rated_kva, 1)
        left = float(np.sqrt(1 - share**2))
        kvar = np.array(curve.kvar) * ((left or 1) if curve.is_of_available else 1)
        reach = plant.rated_kva * (left if k in self.keeps_kw else 1)
        voltages_pu = np.array(curve.voltages_pu) + asked.references_pu[k] - 1
        return voltages_pu, kvar, max(plant.low, -reach), min(plant.high, reach)

    def _sensed_pu(self, k: int, solution: Solution) -> float:
        injectors, voltages = self._network.injectors, solution.voltages_pu
        legs = injectors.legs(self.plants[k].injector)
        start, end = injectors.leg_from[legs], injectors.leg_to[legs]
        across = voltages[start] - np.where(end < 0, 0, voltages[end])
        return float((np.abs(across) / injectors.nominal_pu[legs]).mean())

    def _given(self, asked: Conditions, kvar_of: Mapping[int, float]) -> Conditions:
        drawn_kva, settings = asked.drawn_kva.copy(), asked.settings.copy()
        for k, plant in self.plants.items():
            kvar = min(max(kvar_of.get(k, settings[k]), plant.low), plant.high)
            given_kva = complex(-drawn_kva[plant.injector].real, kvar)
            if abs(given_kva) > plant.rated_kva:
                given_kva = self._within_rating(given_kva, plant.rated_kva, k in self.keeps_kw)
            drawn_kva[plant.injector], settings[k] = -given_kva, given_kva.imag
        return replace(asked, drawn_kva=drawn_kva, settings=settings, references_pu={})

    def _within_rating(self, asked_kva: complex, rated_kva: float, keeps_kw: bool) -> complex:
        """One inverter of 1,000 kVA stands for all. One that charges is cut like one that gives."""
        dss, scale = self._engine, 1000 / rated_kva
        kw, kvar = abs(asked_kva.real) * scale, asked_kva.imag * scale
        dss.Text.Command(f"edit pvsystem.pv irradiance={kw / 2000} {kvar=} wattpriority={keeps_kw}")
        dss.Solution.Solve()
        system = dss.PVsystems
        system.First()
        return complex(np.copysign(system.kW(), asked_kva.real), system.kvar()) / scale

    @cached_property
    def _engine(self) -> Any:
        from vvcd.formats.opendss.engine import new_engine  # slow to import, and rarely needed

        dss = new_engine()
        dss.Text.Command("new circuit.inverter basekv=12 mvasc3=1e6 mvasc1=1e6")
        dss.Text.Command("new pvsystem.pv bus1=sourcebus kv=12 kva=1000 pmpp=2000")
        dss.Text.Command("edit pvsystem.pv %cutin=0 %cutout=0")
        return dss
