"""What becomes a device, what is refused, and files that are damaged or hostile."""

import json
from math import inf

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import ConstControl, DiscreteTapControl

from tests.formats.nets import END, MIDDLE, TAP, add_line, change, small_net
from vvcd.errors import InputError
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.formats.pandapower.loading import load_net
from vvcd.network.model import InjectorKind

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "net.json").write_text(text, encoding)
        return convert_net(load_net(tmp_path / "net.json"))

    return read_text


def add_service_transformer(net, **data):
    tap = TAP | {"tap_side": "hv", "tap_step_percent": 2.5} | data
    low = pp.create_bus(net, 0.4)
    return pp.create_transformer_from_parameters(net, END, low, 0.4, 20, 0.4, 1, 4, 1, 1, **tap)


def test_a_low_voltage_tap_is_a_device_only_if_marked(read):
    net = small_net()
    _, marked, automatic, controlled = (add_service_transformer(net) for _ in range(4))
    net.trafo["oltc"] = net.trafo.index == marked
    net.trafo["autoTap"] = (net.trafo.index == automatic).astype(int)
    DiscreteTapControl(net, controlled, 0.99, 1.01)
    ConstControl(net, "load", "p_mw", [0])
    network = read(pp.to_json(net))
    assert list(network.device_index) == ["trafo.0", "trafo.2", "trafo.3", "trafo.4"]
    assert network.warnings == ("controller.1: not run, as in a plain pandapower power flow",)


def test_a_generator_is_a_device_only_if_it_can_be_set():
    net, limits = small_net(), {"min_q_mvar": -0.2, "max_q_mvar": 0.3}
    pp.create_sgen(net, END, 1, 0.1, 1.2, "Farm", scaling=0.5, controllable=True, **limits)
    pp.create_sgen(net, END, 1, **limits)
    pp.create_sgen(net, END, 1, controllable=True)
    pp.create_sgen(net, END, 1, scaling=0, controllable=True, **limits)
    pp.create_sgen(net, END, 1, controllable=True, **limits)
    network = convert_net(net)
    assert list(network.device_index) == ["trafo.0", "sgen.0", "sgen.4"]
    farm, unrated = network.devices[1:]
    assert (farm.low, farm.initial, farm.high, farm.label) == (-200, 50, 300, "Farm")
    assert (farm.rated_kva, unrated.rated_kva) == (1200, inf)
    assert network.injectors.installed_kw[[farm.injector, unrated.injector]].tolist() == [
        1200,
        1000,
    ]
    assert [warning.split(":")[0] for warning in network.warnings] == ["sgen.2", "sgen.3"]


def test_limits_classes_and_places(read):
    net = small_net()
    bus = pp.create_bus(net, 20, "Mühle", geodata=(7, 48), min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_load(net, bus, 1, type="Farm")
    pp.create_sgen(net, bus, 2, type="PV", scaling=0.25)
    network = read(pp.to_json(net), "utf-16")
    assert network.nodes.min_pu.tolist() == [0.95] * 4 + [0.9]
    assert network.nodes.max_pu.tolist() == [1.05] * 4 + [1.1]
    assert network.labels == {"bus.21": "Mühle"}
    assert network.coordinates == {"bus.21": (7, 48)}
    assert network.injectors.load_class[:3] == ("", "", "farm")
    assert (network.injectors.kind[3], network.injectors.installed_kw[3]) == (
        InjectorKind.SOLAR,
        2000,
    )


FAULTS = {
    "no source": lambda net: change(net.ext_grid, 0, in_service=False),
    "load.1: its bus is 99": lambda net: change(net.load, 1, bus=99),
    "load.0: p_mw has no finite value": lambda net: change(net.load, 0, p_mw=np.nan),
    "line.1: it has no impedance": lambda net: change(net.line, 1, length_km=0),
    "trafo.0: its short-circuit voltage": lambda net: change(net.trafo, 0, vkr_percent=20),
    "trafo.0: it has more than 1000 steps": lambda net: change(net.trafo, 0, tap_min=-1e9),
    "trafo.0: it depends on trafo_characteristic_table": lambda net: change(
        net.trafo, 0, tap_dependency_table=True, id_characteristic_table=1
    ),
    "bus.11: vn_kv is 0": lambda net: change(net.bus, MIDDLE, vn_kv=0),
    "load.0: two rows have this index": lambda net: net.load.rename(index={1: 0}, inplace=True),
    "switch.0: there is no line.7": lambda net: change(
        net.switch, pp.create_switch(net, END, 1, "l", closed=False), element=7
    ),
    "gen.1: it holds 1.02 pu": lambda net: [pp.create_gen(net, END, 1, vm) for vm in (1, 1.02)],
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_refused_by_name(words):
    net = small_net()
    FAULTS[words](net)
    with pytest.raises(InputError, match=words):
        convert_net(net)


def test_faults_are_reported_together_and_briefly():
    net = small_net()
    for _ in range(8):
        change(net.line, add_line(net, MIDDLE, END), length_km=0)
    change(net.load, 0, q_mvar=np.nan)
    with pytest.raises(InputError) as caught:
        convert_net(net)
    places = [problem.place for problem in caught.value.problems]
    assert places == ["line.2, line.3, line.4, line.5, line.6 and 3 more", "load.0"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"bus": [1, 2]}', "not a pandapower network"),
        ("[]", "not a pandapower network"),
        ("[" * 100_000, "nested too deeply"),
        ("bus,vn_kv\n0,20", "line 1, column 1: this is not valid JSON"),
        (
            '{"bus": {"_class": "DataFrame", "_object": "{}"}, "line": 4}',
            "line: this is not a table",
        ),
    ],
    ids=["object", "list", "deep", "csv", "table"],
)
def test_what_is_not_a_network_is_refused(text, words, read):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_file_cut_anywhere_is_called_truncated(read):
    text = pp.to_json(small_net())
    for length in range(1, len(text), len(text) // 300):
        with pytest.raises(InputError, match="truncated"):
            read(text[:length])


def test_a_file_cannot_import_or_call_anything(read, tmp_path, monkeypatch):
    marker = tmp_path / "imported"
    (tmp_path / "payload.py").write_text(f"open({str(marker)!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    payload = {"_module": "payload", "_class": "function", "_object": "open"}
    document = json.loads(pp.to_json(small_net()))
    buses = json.loads(document["_object"]["bus"]["_object"])
    buses["data"][0][0] = payload
    document["_object"]["bus"]["_object"] = json.dumps(buses)
    document["_object"] |= {"name": payload, "extra": payload}
    assert len(read(json.dumps(document)).nodes) == 4
    assert not marker.exists()


def test_too_many_buses_are_refused(read):
    buses = json.dumps({"columns": [], "index": list(range(500_001))})
    with pytest.raises(InputError, match="500,001 nodes, and the limit is 500,000"):
        read(json.dumps({"bus": {"_class": "DataFrame", "_object": buses}}))
