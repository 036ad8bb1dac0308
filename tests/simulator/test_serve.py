"""`vvcsim serve` as a process, and its service as a plain OPC UA client sees it."""

import asyncio
import re
from dataclasses import replace

import pytest
from asyncua import Client, ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace

from tests.simulator.tools import exact_field
from tests.support.commands import wait_until
from tests.support.sites import copy_example, simulator
from vvcd.config.site_file import read_site_file
from vvcd.errors import InputError
from vvcsim.record import RecordFile
from vvcsim.serving import service as service_module
from vvcsim.serving.server import check_servable
from vvcsim.serving.service import FieldService


async def operate(endpoint):
    async with Client(endpoint) as client:
        index = await client.get_namespace_index("urn:example:scada")

        def tag(name):
            return client.get_node(ua.NodeId(name, index))

        assert await tag("Busbar.kV").read_value() == pytest.approx(12.47, rel=0.05)
        assert await client.get_node("ns=3;i=1007").read_value() == pytest.approx(120, rel=0.1)
        assert await tag("Tie.Closed").read_value() is False
        assert await tag("T1.Tap").read_data_type_as_variant_type() is ua.VariantType.Int16
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            await tag("Absent").read_value()
        with pytest.raises(ua.uaerrors.BadNotWritable):
            await tag("T1.Tap").write_value(25, ua.VariantType.Int16)
        with pytest.raises(ua.uaerrors.BadTypeMismatch):
            await tag("T1.TapSetpoint").write_value(25.0)
        await tag("T1.TapSetpoint").write_value(25, ua.VariantType.Int16)


def test_it_serves_raw_values_obeys_writes_and_stops_cleanly(tmp_path):
    site, points = copy_example(tmp_path), tmp_path / "points.csv"
    points.write_text(re.sub(r"nsu=[^,]*VoltsB", "ns=3;i=1007", points.read_text()))
    with simulator(site) as field:
        asyncio.run(operate(read_site_file(site).settings.opcua.endpoint))
        wait_until(lambda: field.state["settings"]["transformer.t1"] == 25 - 17, "the tap")
    assert field.process.returncode == 0
    assert len(field.log.splitlines()) == 1
    assert [(each["element"], each["value"]) for each in field.entries("write")] == [
        ("transformer.t1", 8)
    ]
    assert RecordFile(field.record_path).positions == {"transformer.t1": 8}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"endpoint": "opc.tcp://scada.invalid:4840"}, "loopback only"),
        ({"security": "Basic256Sha256"}, "neither encryption nor login"),
        ({"username": "vvcd"}, "neither encryption nor login"),
    ],
)
def test_it_refuses_what_it_cannot_serve(example, keys, message):
    opcua = example.settings.opcua.model_copy(update=keys)
    with pytest.raises(InputError, match=message):
        check_servable(
            replace(example, settings=example.settings.model_copy(update={"opcua": opcua}))
        )


def read(site, fault, *nodes):
    class Request:
        is_external = True
        request_params = ua.ReadParameters(
            NodesToRead=[
                ua.ReadValueId(ua.NodeId.from_string(n), ua.AttributeIds.Value) for n in nodes
            ]
        )

    service = FieldService(AddressSpace(), exact_field(site, fault), lambda: None)
    asyncio.run(service.before_read(Request, None))
    return service.read(Request.request_params)


def test_reordered_namespaces_move_the_tags(example):
    nodes = ("i=2255", "ns=2;s=T1.Remote", "ns=3;s=T1.Remote")
    namespaces, old, new = read(example, {"kind": "namespaces_reordered"}, *nodes)
    assert namespaces.Value.Value[3] == "urn:example:scada"
    assert (old.StatusCode.name, new.Value.Value) == ("BadNodeIdUnknown", True)


def test_the_server_can_be_suspended_or_all_bad(example):
    (state,) = read(example, {"kind": "not_running"}, "i=2259")
    assert state.Value.Value == ua.ServerState.Suspended
    values = read(example, {"kind": "all_bad"}, "ns=2;s=T1.Tap", "ns=2;s=North.MW")
    assert all(each.StatusCode.is_bad() for each in values)


@pytest.mark.parametrize(
    "fault",
    [{"kind": "operation_limit", "value": 1}, {"kind": "dead_tag", "element": "bus.school"}],
)
def test_a_whole_batch_fails(example, fault, monkeypatch):
    monkeypatch.setattr(service_module, "_DEAD_TAG_STALL_S", 0)
    assert read(example, fault, "ns=2;s=T1.Tap")[0].StatusCode.is_good()
    with pytest.raises(ServiceError):
        read(example, fault, "ns=2;s=T1.Tap", "ns=2;s=School.kV")
