"""The CVR factor that a site's savings rest on."""

from contextlib import suppress

import numpy as np

from vvcd.errors import ConvergenceError
from vvcd.network.corrections import Corrections
from vvcd.network.model import Network
from vvcd.powerflow.circuit import Circuit
from vvcd.powerflow.flow import Loading
from vvcd.reports.benefit import CvrAssumption

_UNMEASURED = (0.0, 1.0)  # what loads are known to have, from drives and electronics to mixed ones
_MEAN_LOAD = 0.6  # of the model's


def cvr_assumption(network: Network, corrections: Corrections, is_set: bool) -> CvrAssumption:
    """`is_set` says that site.toml gives the loads' exponent."""
    if measured := corrections.cvr_factor:
        return CvrAssumption(*measured, "the site's corrections", True)
    value, power_kva = 0.0, _MEAN_LOAD * network.injectors.power_kva
    with suppress(ConvergenceError):
        flow = Circuit(network).solve(None, Loading(power_kva, np.ones(len(network.sources))))
        value = flow.cvr_factor
    origin = "active_exponent in site.toml" if is_set else "the model's loads"
    return CvrAssumption(value, _UNMEASURED[0], max(_UNMEASURED[1], value), origin, False)
