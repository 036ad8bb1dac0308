import pytest

from tests.support.sites import copy_example
from vvcd.config.loader import load_site


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    return load_site(copy_example(tmp_path_factory.mktemp("example")))
