import asyncio
from dataclasses import replace
from math import nan

import numpy as np
import pytest
from asyncua import ua

from tests.daemon.clocks import SetClocks
from tests.scada.links import failure_of, linked
from tests.scada.tag_server import (
    AT_HIGH_LIMIT,
    AT_LOW_LIMIT,
    CONSTANT,
    OVERFLOW,
    STANDARD,
    URI,
    Tag,
    asynchronous,
)
from tests.support.commands import free_port
from vvcd.control.measurements.image import Quality
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Point, Quantity
from vvcd.scada.connecting import close_client, open_client
from vvcd.scada.credentials import Credentials
from vvcd.scada.failures import ScadaError
from vvcd.scada.link import Link
from vvcd.scada.settings import ConnectionSettings


def meters(server, tags, **options):
    return [
        server.point(f"bus.{k}", Quantity.VOLTAGE, tag, **options) for k, tag in enumerate(tags)
    ]


async def read_once(server, points):
    async with linked(server, points) as link:
        return await link.read({})


@asynchronous
async def test_values_keep_their_quality(server):
    cases = [
        (Tag(1.5), 1.5, Quality.GOOD),
        (Tag(-7, "Int16"), -7, Quality.GOOD),
        (Tag(True, "Boolean"), 1, Quality.GOOD),
        (Tag(nan), nan, Quality.GOOD),
        (Tag(1.5, status="GoodClamped"), 1.5, Quality.GOOD),
        (Tag(1.5, status="GoodLocalOverride"), 1.5, Quality.OVERRIDDEN),
        (Tag(1.5, status="BadSensorFailure"), nan, Quality.BAD),
        (Tag(1.5, status="UncertainLastUsableValue"), nan, Quality.BAD),
        (Tag(1.5, status="GoodEdited"), 1.5, Quality.OVERRIDDEN),
        (Tag(1.5, status="GoodEdited_DominantValueChanged"), 1.5, Quality.OVERRIDDEN),
        (Tag(1.5, flags=AT_LOW_LIMIT), nan, Quality.BAD),
        (Tag(1.5, flags=AT_HIGH_LIMIT), nan, Quality.BAD),
        (Tag(1.5, flags=CONSTANT), 1.5, Quality.OVERRIDDEN),
        (Tag(1.5, flags=OVERFLOW), 1.5, Quality.GOOD),
        (Tag("1.5", "String"), 1.5, Quality.GOOD),
        (Tag(" -2.5E+1 ", "String"), -25, Quality.GOOD),
        (Tag("True", "String"), 1, Quality.GOOD),
        (Tag("1.5", "String", status="BadSensorFailure"), nan, Quality.BAD),
        *((Tag(text, "String"), nan, Quality.BAD) for text in ("", "1,500", "1_5", "11 kV", "inf")),
        (Tag([1.5, 2.5]), nan, Quality.BAD),
        (Tag(None, "Null"), nan, Quality.BAD),
    ]
    tags, values, qualities = zip(*cases, strict=True)
    missing = Point("bus.99", Quantity.VOLTAGE, f"nsu={URI};s=missing")
    image = await read_once(server, [*meters(server, tags), missing])
    np.testing.assert_array_equal(image.values, [*values, nan])
    assert list(image.quality) == [*qualities, Quality.BAD]


@asynchronous
async def test_a_tap_at_the_end_of_its_range_still_has_a_position(server):
    point = server.point("trafo.0", Quantity.POSITION, Tag(16, "Int16", flags=AT_HIGH_LIMIT))
    image = await read_once(server, [point])
    assert (image.values[0], image.quality[0]) == (16, Quality.GOOD)


@asynchronous
async def test_values_come_in_the_daemons_units(server):
    points = meters(server, [Tag(2000, "Int16")], scale=0.01, offset=1, unit_factor=1 / 20)
    assert (await read_once(server, points)).values[0] == pytest.approx(1.05)


@pytest.mark.parametrize("skew_s", [0, 7200, -7200])
@asynchronous
async def test_ages_are_by_the_servers_own_clock(server, skew_s):
    server.clock_skew_s = skew_s
    tags = [Tag(age_s=0), Tag(age_s=600), Tag(age_s=-600), Tag(age_s=None)]
    tags.append(Tag(age_s=600, server_age_s=100))
    image = await read_once(server, meters(server, tags))
    np.testing.assert_allclose(image.source_age_s, [0, 600, -600, nan, 600], atol=20)
    np.testing.assert_allclose(image.server_age_s, [nan, nan, nan, nan, 100], atol=20)


@pytest.mark.parametrize(("stated", "true"), [(7, 7), (1, 1), (0, 7), (500, 7)])
@asynchronous
async def test_reads_keep_within_the_servers_limit_stated_or_not(server, stated, true):
    server.stated_limit, server.true_limit = stated, true
    async with linked(server, meters(server, [Tag(float(k)) for k in range(40)])) as link:
        assert list((await link.read({})).values) == list(range(40))
        if stated != true:
            server.read_sizes.clear()
            await link.read({})
    assert max(server.read_sizes) <= true


@asynchronous
async def test_a_tag_that_fails_its_batch_costs_only_itself(server):
    tags = [Tag(float(k)) for k in range(150)]
    tags[77].stall_s = 0
    async with linked(server, meters(server, tags)) as link:
        assert list(np.flatnonzero((await link.read({})).quality)) == [77]
        tags[77].stall_s = None
        while (await link.read({})).quality.any():
            await asyncio.sleep(0.02)


@asynchronous
async def test_a_tag_that_stalls_the_whole_connection_is_found_and_left_alone(server):
    tags = [Tag(float(k)) for k in range(30)]
    tags[13].stall_s = 2.0
    bad = None
    async with linked(server, meters(server, tags), timeout_s=0.5) as link:
        for _ in range(20):
            try:
                bad = list(np.flatnonzero((await link.read({})).quality))
            except ScadaError:
                continue
            if bad == [13]:
                break
    assert bad == [13]


@asynchronous
async def test_points_that_are_only_written_are_not_read(server):
    command = server.point("trafo.0", Quantity.COMMAND, Tag(stall_s=0))
    await read_once(server, [command, *meters(server, [Tag(1.0)])])
    assert server.read_sizes == [1, 4, 1]  # the limit, the server's status, the meter


def reorder_namespaces(server):
    server.tags["urn:test:other", "bus.0.voltage"] = Tag(99.0)
    server.namespaces = [*STANDARD, "urn:test:other", URI]


@pytest.mark.parametrize("restarts", [True, False])
@asynchronous
async def test_a_point_given_by_uri_follows_its_namespace(server, restarts):
    async with linked(server, meters(server, [Tag(1.0)])) as link:
        await link.read({})
        reorder_namespaces(server)
        if restarts:
            server.drop_connections()
        assert (await link.read({})).values[0] == 1.0


@asynchronous
async def test_a_point_given_by_index_holds_while_the_uri_behind_it_differs(server):
    points = [replace(meters(server, [Tag(1.0)])[0], node_id="ns=2;s=bus.0.voltage")]
    async with linked(server, points) as link:
        await link.read({})
        known = link.namespace_uris
        reorder_namespaces(server)
        failure = await failure_of(link, known)
        assert failure.reason is Reason.NAMESPACE_CHANGED
        assert f"ns=2 was {URI} and is now urn:test:other" in str(failure)
        server.namespaces = [*STANDARD, URI]
        assert (await link.read(known)).values[0] == 1.0


@asynchronous
async def test_a_namespace_that_appears_late_is_picked_up(server):
    server.namespaces = STANDARD
    async with linked(server, meters(server, [Tag(1.0)])) as link:
        assert (await link.read({})).quality[0] == Quality.BAD
        assert link.missing_uris == [URI]
        server.namespaces = [*STANDARD, URI]
        assert (await link.read({})).values[0] == 1.0


@asynchronous
async def test_a_server_that_answers_but_is_not_running_gives_no_image(server):
    server.state = ua.ServerState.Suspended
    async with linked(server, meters(server, [Tag(1.0)])) as link:
        failure = await failure_of(link)
    assert failure.reason is Reason.SERVER_NOT_RUNNING
    assert "Suspended" in str(failure)


@pytest.mark.parametrize(("level", "meaning"), [(0, "in maintenance"), (1, "passive")])
@asynchronous
async def test_a_server_that_is_not_operational_gives_no_image(server, level, meaning):
    async with linked(server, meters(server, [Tag(1.0)])) as link:
        server.service_level = level
        failure = await failure_of(link)
        assert failure.reason is Reason.SERVER_NOT_RUNNING
        assert meaning in str(failure) and f"ServiceLevel {level}" in str(failure)
        for server.service_level in (2, None):
            assert (await link.read({})).values[0] == 1.0


@asynchronous
async def test_a_refused_password_is_tried_seldom_and_a_new_one_at_once(server, tmp_path):
    clocks, password = SetClocks(), tmp_path / "password"
    password.write_text("wrong")
    login = {"username": "vvcd", "password_file": password}
    async with linked(server, [], monotonic=clocks.uptime_s, **login) as link:
        for minute in range(61):
            assert "only every 35 minutes" in str(await failure_of(link))
            assert server.refused_logins == 1 + minute // 35
            clocks.advance(60)
        password.write_text("right")
        await link.read({})


@asynchronous
async def test_a_server_that_is_not_there_is_named():
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    failure = await failure_of(Link(ConnectionSettings(endpoint), [], writable=False))
    assert failure.reason is Reason.NO_CONNECTION
    assert str(failure) == f"{endpoint}: cannot connect: connection refused"


@asynchronous
async def test_the_keep_alive_is_patient_and_an_abandoned_session_soon_ends(server):
    client = await open_client(ConnectionSettings(server.endpoint), Credentials())
    await close_client(client)
    assert client._watchdog_intervall >= 10
    assert 30_000 <= client.session_timeout <= 60_000
