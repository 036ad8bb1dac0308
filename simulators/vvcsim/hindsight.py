"""The field in the terms of vvcd's power flow, for a controller that is to know the truth."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from vvcd.network.devices import Generator
from vvcd.network.model import Network
from vvcd.powerflow.flow import Loading
from vvcsim.plants.plant import Conditions
from vvcsim.world import World


def true_network(world: World) -> Network:
    branches, inverters = world.network.branches, world.inverters
    scaling = sparse.diags_array(1 / world.impedance_factors[branches.port_branch])
    devices = (
        replace(each, priority="active" if k in inverters.keeps_kw else "reactive")
        if isinstance(each, Generator)
        else each
        for k, each in enumerate(world.network.devices)
    )
    admittance = (scaling @ branches.admittance).tocsr()
    return replace(
        world.network, branches=replace(branches, admittance=admittance), devices=tuple(devices)
    )


def true_loading(world: World, conditions: Conditions) -> Loading:
    network, injectors = world.network, world.network.injectors
    leg_kva = (conditions.drawn_kva / np.diff(injectors.leg_start))[injectors.leg_injector]
    if network.is_balanced:  # an extended ward has all its power on its first leg
        leg_kva[:] = 0
        leg_kva[injectors.leg_start[:-1]] = conditions.drawn_kva
    references_pu = sorted(conditions.references_pu.items())
    curves = tuple((k, world.inverters.curves[k].shifted(each)) for k, each in references_pu)
    return Loading(leg_kva, np.full(len(network.sources), conditions.source_scale), curves)
