"""A branch's admittance matrix as a star: arms from its other ports to a hub, and a shunt there.

A line or a transformer has one arm, a three-winding transformer three, and a bank none. With V
and I at an arm's own port, the matrix says exactly that

    V = impedance·I + ratio·V_hub        I_hub = shunt·V_hub − Σ current_ratio·I

whatever its ratio, phase shift, charging and magnetising. Arrays follow the positions of the
device on the branch, and have one entry where nothing moves.
"""

from dataclasses import dataclass

import numpy as np

from vvcd.arrays import Complexes, Floats, Ints
from vvcd.network.devices import SteppedDevice
from vvcd.optimization.problem import Problem
from vvcd.optimization.relaxation.refusals import refusal

FIXED = -1  # as a variable: nothing on the branch can move

_ROUNDING = 1e-14  # of the hub's own admittance: what cancellation leaves of no shunt at all
_EACH, _NEXT = np.array([[0, 1, 2], [1, 2, 0]])


@dataclass(frozen=True, eq=False)
class Arm:
    port: int
    impedance: Complexes
    ratio: Complexes
    current_ratio: Complexes


@dataclass(frozen=True, eq=False)
class Star:
    hub: int  # a port, or a negative number of its own for a star point that has none
    arms: list[Arm]
    shunt: Complexes
    variable: int

    @property
    def ports(self) -> list[int]:
        return [port for port in (self.hub, *(arm.port for arm in self.arms)) if port >= 0]


def positions(problem: Problem, variable: int) -> Floats:
    """All that a stepped variable can take."""
    low, high = problem.low[variable], problem.high[variable]
    return low + np.arange(round(high - low) + 1)


def live_stars(problem: Problem) -> list[Star]:
    circuit, branches = problem.circuit, problem.circuit.network.branches
    tables = _device_tables(problem)
    is_live = circuit.port_junction < circuit.topology.junctions
    entries = branches.admittance.tocoo()
    branch, sizes = branches.port_branch[entries.row], np.diff(branches.port_start)
    fixed = np.zeros((len(branches), 1, sizes.max(initial=0), sizes.max(initial=0)), complex)
    first = branches.port_start[branch]
    fixed[branch, 0, entries.row - first, entries.col - first] = entries.data

    stars = []
    for k in np.unique(branches.port_branch[is_live]).tolist():
        variable, table = tables.get(k, (FIXED, fixed[k, :, : sizes[k], : sizes[k]]))
        ports = branches.ports(k)
        kept = np.flatnonzero(is_live[ports] & table.any(axis=(0, 1)))
        if len(kept):
            stars.append(_star(problem, ports[kept], table[:, kept[:, None], kept], variable))
    return stars


def _device_tables(problem: Problem) -> dict[int, tuple[int, Complexes]]:
    """By branch: the variable that moves it, and its matrix at each of that one's positions."""
    network, controls = problem.circuit.network, problem.controls
    resting = problem.settings_at(problem.low)
    choices = {k: (FIXED, [resting[k]]) for k in range(len(network.devices))}
    for variable in np.flatnonzero(controls.is_stepped & (problem.high > problem.low)).tolist():
        is_moved = np.arange(len(controls)) == variable
        trials = [np.where(is_moved, each, problem.low) for each in positions(problem, variable)]
        settings = np.array([problem.settings_at(x) for x in trials])
        choices |= {k: (variable, list(settings[:, k])) for k in controls.groups[variable]}

    tables: dict[int, tuple[int, Complexes]] = {}
    for k, device in enumerate(network.devices):
        if isinstance(device, SteppedDevice):
            if device.branch in tables:
                name = network.branches.names[device.branch]
                raise refusal(network, f"cannot model {name}, which has several tap changers")
            variable, options = choices[k]
            tables[device.branch] = variable, np.array([device.admittance(p) for p in options])
    return tables


def _star(problem: Problem, ports: Ints, table: Complexes, variable: int) -> Star:
    first_port = ports[0]
    if _has_hidden_star_point(table):
        ports, table = np.append(ports, ~first_port), _with_star_point(table)
    is_coupled = table != 0
    hub = int(is_coupled.sum(axis=(0, 1)).argmax())
    is_star = np.eye(len(ports), dtype=bool)
    is_star[hub] = is_star[:, hub] = True
    is_coupled[:, hub, hub] = True  # a bank may be open
    if (is_coupled != is_star).any():
        network = problem.circuit.network
        name = network.branches.names[network.branches.port_branch[first_port]]
        raise refusal(network, f"cannot model {name}, whose terminals do not form a star")

    arms, shunt = [], table[:, hub, hub].copy()
    for k, port in enumerate(ports):
        if k != hub:
            own, inward, outward = table[:, k, k], table[:, k, hub], table[:, hub, k]
            arms.append(Arm(int(port), 1 / own, -inward / own, -outward / own))
            shunt -= inward * outward / own
    shunt[np.abs(shunt) < _ROUNDING * np.abs(table[:, hub, hub])] = 0
    return Star(int(ports[hub]), arms, shunt, variable)


def _has_hidden_star_point(table: Complexes) -> bool:
    """Eliminating one leaves three ports whose couplings multiply to the same both ways round."""
    if table.shape[1] != 3 or not table.all():
        return False
    ahead, behind = table[:, _EACH, _NEXT].prod(axis=1), table[:, _NEXT, _EACH].prod(axis=1)
    return np.allclose(ahead, behind, rtol=1e-10, atol=0)


def _with_star_point(table: Complexes) -> Complexes:
    """Undoes that elimination, with the star point at the voltage level of the steadiest arm."""
    third = _NEXT[_NEXT]
    through_star = table[:, _EACH, _NEXT] * table[:, third, _EACH] / table[:, third, _NEXT]
    own = table[:, _EACH, _EACH] - through_star
    level = np.abs(own / own[0] - 1).max(axis=0).argmin()
    scale = -own[:, [level]] / through_star[:, [level]]
    star = np.zeros((len(table), 4, 4), complex)
    star[:, _EACH, _EACH] = own
    star[:, :3, 3], star[:, 3, :3] = scale * table[:, :, level], scale * table[:, level, :]
    star[:, level, 3] = star[:, 3, level] = -own[:, level]
    star[:, 3, 3] = scale[:, 0] * own[:, level]
    return star
