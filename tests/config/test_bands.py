"""Limits by voltage level and by bus."""

import numpy as np
import pytest

from tests.config.sites import HEADER, RURAL, write_site
from vvcd.config.loader import load_site


def bands(site):
    nodes = load_site(site).setup.network.nodes
    ends = zip(nodes.min_pu.tolist(), nodes.max_pu.tolist(), strict=True)
    return dict(zip(nodes.names, ends, strict=True))


@pytest.mark.parametrize("level", ["12.47 kV", "12.5kv", "7200 V"])
def test_a_bus_overrides_its_level_and_that_the_site(tmp_path, level):
    tables = f"""
        [limits]
        max_voltage_pu = 1.07
        [limits.buses."Bus.Mill"]
        min_voltage_pu = 0.98
        [limits.buses."bus.lake.3"]
        monitored = false
        [limits.levels."{level}"]
        min_voltage_pu = 0.92
    """
    found = bands(write_site(tmp_path, tables, HEADER, RURAL))
    assert found["bus.grid.1"] == (0.95, 1.07) and found["bus.lake.1"] == (0.92, 1.07)
    assert found["bus.mill.1"] == found["bus.mill.3"] == (0.98, 1.07)
    assert np.isnan(found["bus.lake.3"]).all()


def test_a_bus_comes_back_from_a_level_that_is_left_out(tmp_path):
    tables = '[limits.levels."12.47 kV"]\nmonitored = false\n[limits.buses."bus.farm"]\n'
    found = bands(write_site(tmp_path, tables, HEADER, RURAL))
    assert found["bus.farm.2"] == (0.95, 1.05) and np.isnan(found["bus.mill.2"]).all()
