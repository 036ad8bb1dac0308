import pytest

from tests.scada.tag_server import fresh_server


@pytest.fixture
def server():
    return fresh_server()


@pytest.fixture
def standby():
    return fresh_server("second")
