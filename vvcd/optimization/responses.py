"""The voltages' response dV to each variable. It ends at the border of the variable's island."""

from functools import cached_property

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.optimization.controls import Controls
from vvcd.powerflow.jacobian import Jacobian
from vvcd.powerflow.sensitivities import DeviceEffects


class Responses:
    """One substitution serves a variable of each island: row n of `packed` has each one's nth."""

    def __init__(self, controls: Controls, jacobian: Jacobian, effects: DeviceEffects) -> None:
        self.islands, self._count = controls.island_places, len(controls)
        slots = np.zeros(len(controls), int)
        for island in self.islands:
            slots[island.variables] = np.arange(len(island.variables))
        currents = np.zeros((slots.max(initial=-1) + 1, controls.circuit.size), complex)
        devices, junctions, leaving = effects.entries
        member = controls.member_of[devices]
        live, member = member >= 0, member[member >= 0]
        places = (slots[controls.variable[member]], junctions[live])
        np.subtract.at(currents, places, controls.gain[member] * leaving[live])
        self.packed = jacobian.response(currents)

    @cached_property
    def by_variable(self) -> Complexes:
        """A row each."""
        if len(self.islands) == 1:
            return self.packed
        rows = np.zeros((self._count, self.packed.shape[1]), complex)
        for island, block in zip(self.islands, self._blocks, strict=True):
            rows[np.ix_(island.variables, island.junctions)] = block
        return rows

    def to(self, moves: Floats) -> Complexes:
        """For these moves of all variables together."""
        if len(self.islands) == 1:
            moved = moves.nonzero()[0]
            return moves[moved] @ self.packed[moved]
        change = np.zeros(self.packed.shape[1], complex)
        for island, block in zip(self.islands, self._blocks, strict=True):
            change[island.junctions] = moves[island.variables] @ block
        return change

    @cached_property
    def _blocks(self) -> list[Complexes]:
        return [self.packed[: len(each.variables), each.junctions] for each in self.islands]
