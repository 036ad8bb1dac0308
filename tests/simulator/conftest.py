from dataclasses import replace

import pytest

from tests.support.sites import copy_example
from vvcd.config.loader import load_site
from vvcd.control.site.points import Quantity


@pytest.fixture(scope="session")
def whole_example(tmp_path_factory):
    return load_site(copy_example(tmp_path_factory.mktemp("example")))


@pytest.fixture(scope="session")
def example(whole_example):
    """Without the target, which is Bad until one is sent."""
    setup = whole_example.setup
    points = tuple(each for each in setup.points if each.quantity is not Quantity.REACTIVE_TARGET)
    return replace(whole_example, setup=replace(setup, points=points))
