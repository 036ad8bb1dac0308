import pytest

from tests.config.sites import read_once


@pytest.fixture(autouse=True)
def models_are_read_once(monkeypatch):
    monkeypatch.setattr("vvcd.config.loader.read_network", read_once)
    monkeypatch.setattr("vvcd.commissioning.new_site.read_network", read_once)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
