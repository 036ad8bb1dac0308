"""All that is built for one topology, and dropped when a switch moves."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.site.point_map import PointMap
from vvcd.control.site.setup import ControlSetup
from vvcd.control.telemetry.interlocks import FaultLevels
from vvcd.control.telemetry.swings import Swings
from vvcd.errors import ConvergenceError
from vvcd.estimation.estimator import Estimator
from vvcd.estimation.feedback import Feedback
from vvcd.estimation.meters import Meters
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import Limits
from vvcd.optimization.search import Search
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.factorisation import Work
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.reports import dead_parts

_LEAST_GAIN_SHARE = 1e-3  # less is the meters' noise


class TopologyModel:
    def __init__(
        self, setup: ControlSetup, point_map: PointMap, closed: Mapping[str, bool], work: Work
    ) -> None:
        self.closed = dict(closed)
        self.circuit = circuit = Circuit(setup.network, closed, work)
        self.controls, self.limits, self.search = (
            Controls(circuit),
            Limits.of(circuit),
            Search(least_gain_share=_LEAST_GAIN_SHARE),
        )
        self.meters = Meters(circuit, point_map.meters)
        self.estimator = Estimator(self.meters, self.limits.monitored)
        self.feedback = Feedback(self.meters, self.limits.monitored)
        self.swings = Swings(circuit, self.limits.monitored)
        self.dead_parts = dead_parts(circuit.topology)
        nominal = None
        with suppress(ConvergenceError):
            nominal = circuit.solve()
        self.fault_levels = FaultLevels(setup, self.meters, nominal)

        # What the stages remember from one cycle to the next.
        self.last_values: Floats | None = None  # by meter
        self.last_settings: Floats | None = None
        self.last_deviations: Floats | None = None
        self.is_controllable: Bools | None = None  # by monitored voltage
        self.movable: frozenset[int] = frozenset()  # the taps and banks that were available
        self.has_rested = False  # since then
        self.searched_afresh: Flow | None = None
        self.wanted_cycles = np.zeros(len(self.controls), int)  # in a row; negative for down
