import pytest

from tests.scada.tag_server import AT_HIGH_LIMIT, URI, Tag
from vvcd.control.site.points import Point, Quantity
from vvcd.scada.inspection import inspect_points
from vvcd.scada.node_ids import parse_node_id
from vvcd.scada.settings import ConnectionSettings


def test_each_point_is_described_and_nothing_is_written(server):
    server.stated_limit = server.true_limit = 3
    tags = [
        Tag(9, "Int16"),
        Tag(1.0, writable=False, status="BadSensorFailure"),
        Tag("on", "String"),
        Tag([1.0], "Double"),
        Tag(stall_s=0),
    ]
    points = [
        *(server.point(f"t.{k}", Quantity.COMMAND, tag, offset=-16) for k, tag in enumerate(tags)),
        Point("t.8", Quantity.COMMAND, f"nsu={URI};s=missing"),
        Point("t.9", Quantity.COMMAND, "nsu=urn:elsewhere;i=2258"),
    ]
    reports = inspect_points(ConnectionSettings(server.endpoint), points)
    assert [(r.exists, r.data_type, r.numeric, r.writable, r.status, r.value) for r in reports] == [
        (True, "Int16", True, True, "Good", -7),
        (True, "Float", True, False, "BadSensorFailure", None),
        (True, "String", False, True, "Good", None),
        (True, "Double[]", False, True, "Good", None),
        (True, "Float", True, True, "BadTimeout", None),
        (False, "", False, False, "BadNodeIdUnknown", None),
        (False, "", False, False, "BadNamespaceUnknown", None),
    ]
    assert reports[0].raw_range == (-32768, 32767)
    assert not server.writes


def test_text_serves_as_a_reading_if_it_is_a_number_and_never_as_a_command(server):
    points = [
        server.point("bus.0", Quantity.VOLTAGE, Tag("1.5", "String")),
        server.point("bus.1", Quantity.VOLTAGE, Tag("1.5", "String", status="BadNoCommunication")),
        server.point("bus.2", Quantity.VOLTAGE, Tag("1,5", "String")),
        server.point("t.0", Quantity.COMMAND, Tag("1", "String")),
    ]
    reports = inspect_points(ConnectionSettings(server.endpoint), points)
    assert [report.numeric for report in reports] == [True, True, False, False]
    assert reports[0].value == 1.5


def test_a_meter_at_its_limit_is_named_as_such(server):
    point = server.point("bus.0", Quantity.VOLTAGE, Tag(1.2, flags=AT_HIGH_LIMIT))
    (report,) = inspect_points(ConnectionSettings(server.endpoint), [point])
    assert (report.value, report.status) == (None, "Good, at the end of its range")


@pytest.mark.parametrize(
    ("text", "resolved"),
    [
        ("ns=3;s=A;b=C", "ns=3;s=A;b=C"),
        ("nsu=urn:x;i=70000", "ns=1;i=70000"),
        ("nsu=urn:y%3Bz;s=Tap", "ns=2;s=Tap"),
        ("nsu=urn:x;g=09087e75-8e5e-499b-954f-f2a9603db28a", "ns=1;g=09087e75-8e5e-499b-954f"),
    ],
)
def test_node_ids_resolve(text, resolved):
    node = parse_node_id(text).resolve(["urn:standard", "urn:x", "urn:y;z"])
    assert node.to_string().startswith(resolved)


@pytest.mark.parametrize("text", ["", "Tap", "ns=two;s=Tap", "ns=2", "ns=70000;i=1", "ns=2;i=-1"])
def test_what_is_no_node_id_is_refused(text):
    with pytest.raises(ValueError, match="not a node id"):
        parse_node_id(text)
