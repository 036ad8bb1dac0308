"""`vvcd browse`, on a server with folders, circles, pages and limits."""

import asyncio
import csv
import io
import threading
import uuid

import pytest
from asyncua import Server, ua
from asyncua.client.ua_client import UaClient
from typer.testing import CliRunner

from tests.config.sites import write_site
from tests.support.commands import free_port
from vvcd.cli.main import app
from vvcd.commissioning.checking import check_server
from vvcd.config.loader import load_site
from vvcd.errors import VvcdError
from vvcd.scada import browsing

HOSTILE = '=1+1;@SUM(A1), "Süd"'
PATHS = [
    HOSTILE,
    *(f"North/Bay{bay}/Amps{k}" for bay in range(3) for k in range(5)),
    "North/Busbar",
    "North/Busbar/Angle",
    "North/Setpoint",
]


async def start(endpoint):
    server = Server()
    await server.init()
    server.set_endpoint(endpoint)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index, objects = await server.register_namespace("urn:a;b"), server.nodes.objects
    north = await objects.add_folder(index, "North")
    for number in range(3):
        bay = await north.add_object(index, f"Bay{number}")
        await bay.add_reference(north, ua.ObjectIds.HasNotifier, bidirectional=False)
        for k in range(5):
            await bay.add_variable(index, f"Amps{k}", -1.5)
    busbar = await north.add_variable(ua.NodeId(uuid.UUID(int=1), index), "Busbar", 20.2)
    unit = ua.EUInformation(DisplayName=ua.LocalizedText("kV"))
    await busbar.add_property(ua.NodeId(900, index), "0:EngineeringUnits", unit)
    await busbar.add_variable(ua.NodeId(b"\0\xff", index), "Angle", 1.0)
    await bay.add_reference(busbar, ua.ObjectIds.Organizes)
    await (await north.add_variable(index, "Setpoint", 3, ua.VariantType.Int16)).set_writable()
    await objects.add_variable(ua.NodeId(HOSTILE, index), ua.QualifiedName(HOSTILE), "\x1b[2J\n-x")
    await server.start()
    return server


@pytest.fixture(scope="module")
def endpoint():
    endpoint, loop = f"opc.tcp://127.0.0.1:{free_port()}", asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(start(endpoint), loop).result()
    yield endpoint
    asyncio.run_coroutine_threadsafe(server.stop(), loop).result()


def browse(folder, endpoint):
    site = write_site(folder, f'[opcua]\nendpoint = "{endpoint}"')
    (folder / "points.csv").unlink()
    result = CliRunner().invoke(app, ["browse", str(site)], catch_exceptions=False)
    return list(csv.DictReader(io.StringIO(result.stdout_bytes.decode("utf-8-sig")))), result.stderr


def paths(rows):
    return [row["path"].replace("'", "") for row in rows]


def test_the_list_is_inert_and_becomes_the_point_list(tmp_path, endpoint):
    rows, messages = browse(tmp_path, endpoint)
    assert (paths(rows), messages) == (PATHS, "Listed 19 variables.\n")
    hostile, amps, *_, busbar, angle, setpoint = rows
    assert (hostile["path"], hostile["value"]) == ("'=1+1;'@SUM(A1), \"Süd\"", "[2J -x")
    assert ";@" not in hostile["node_id"]
    assert (setpoint["data_type"], setpoint["access"]) == ("Int16", "read write")
    assert (amps["access"], amps["value"]) == ("read", "-1.5")

    for row, element in ((busbar, "bus.1"), (angle, "bus.2"), (hostile, "bus.3")):
        row.update(element=element, quantity="voltage")
    with (tmp_path / "points.csv").open("w", encoding="utf-8") as file:
        csv.writer(file).writerows([list(busbar), *(row.values() for row in rows)])
    site = load_site(tmp_path)
    assert site.point_list.skipped_rows == 16
    assert site.setup.points[0].node_id.endswith(f";s={HOSTILE}")
    assert list(check_server(site).values[1:]) == pytest.approx([1.01, 1.0])


@pytest.fixture
def small_server(monkeypatch):
    """asyncua's has no pages and no limits, so they are put between it and the client."""
    real, held = UaClient.browse, {}

    def page(references):
        result = ua.BrowseResult(References=references[:2])
        if references[2:] and held:
            return ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))
        if references[2:]:
            result.ContinuationPoint = uuid.uuid4().bytes
            held[result.ContinuationPoint] = references[2:]
        return result

    async def browse(client, request):
        if len(request.NodesToBrowse) > 4:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        denied = ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadUserAccessDenied))
        return [
            denied if isinstance(node.NodeId.Identifier, uuid.UUID) else page(result.References)
            for node, result in zip(request.NodesToBrowse, await real(client, request), strict=True)
        ]

    async def browse_next(client, request):
        return [page(held.pop(point)) for point in request.ContinuationPoints]

    monkeypatch.setattr(UaClient, "browse", browse)
    monkeypatch.setattr(UaClient, "browse_next", browse_next)


def test_pages_and_limits_lose_nothing_and_a_refusal_is_told(tmp_path, endpoint, small_server):
    rows, messages = browse(tmp_path, endpoint)
    assert paths(rows) == [path for path in PATHS if "Angle" not in path]
    assert "North/Busbar cannot be browsed (BadUserAccessDenied)" in messages
    assert "with 1 gap." in messages


def test_a_server_that_shows_nothing_is_a_failure(tmp_path, endpoint, monkeypatch):
    async def refuse(client, request):
        raise ua.UaStatusCodeError(ua.StatusCodes.BadServiceUnsupported)

    monkeypatch.setattr(UaClient, "browse", refuse)
    with pytest.raises(VvcdError, match=r"Objects cannot be browsed \(BadServiceUnsupported"):
        browse(tmp_path, endpoint)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MOST_REFERENCES", 8, "stopped after 8"), ("MOST_DEPTH", 2, "more than 2 levels")],
)
def test_it_ends_where_the_server_would_not(tmp_path, endpoint, monkeypatch, limit, value, message):
    monkeypatch.setattr(browsing, limit, value)
    rows, messages = browse(tmp_path, endpoint)
    assert 0 < len(rows) < len(PATHS)
    assert message in messages
