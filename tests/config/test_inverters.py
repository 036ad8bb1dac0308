"""A plant's keys in site.toml."""

import pytest

from tests.control.plants import PLANTS, solar_site
from vvcd.errors import InputError

BATTERY = "new storage.b bus1=far kv=12.47 kva=500 kwrated=450"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"curve": "ieee1547b"}, "did you mean ieee1547-b"),
        ({"curve": [[0.95, 0.4]]}, "two or more pairs"),
        ({"curve": [[114, 0.4], [126, -0.4]]}, "voltages are in pu"),
        ({"curve": [[0.95, -0.4], [1.05, 0.4]]}, "kvar that the plant produces are positive"),
        ({"priority": "watt"}, "priority cannot be"),
        ({"refresh_s": 60, "max_writes_per_day": 100}, "would use all 100 of the writes"),
    ],
)
def test_a_bad_key_is_explained(tmp_path, keys, cause):
    with pytest.raises(InputError, match=rf"site\.toml, line \d+: .*{cause}"):
        solar_site(tmp_path, devices={PLANTS[0]: keys})


def test_a_battery_that_a_site_had_to_declare_keeps_its_terms(tmp_path):
    table = {"kind": "generator", "min_setting": -100, "max_setting": 100}
    network = solar_site(tmp_path, lines=BATTERY, devices={"storage.b": table}).setup.network
    assert [each.high for each in network.devices if each.name == "storage.b"] == [100]
