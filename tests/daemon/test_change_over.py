"""The real controller, through two secured servers in front of one field, in simulated time."""

import asyncio
from dataclasses import replace
from math import isnan

import pytest

from tests.daemon.clocks import SetClocks
from tests.daemon.sites import DEVICES, GENERATOR, NETWORK, TAP
from tests.scada.doorway import Doorway
from tests.scada.links import security_for
from tests.scada.tag_server import Tag, fresh_server
from vvcd.commissioning.new_site import create_site
from vvcd.commissioning.proposal import SIMULATOR_NAMESPACE, propose_points
from vvcd.config.loader import load_site
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import WRITTEN, Quantity
from vvcd.daemon.controller import Controller
from vvcd.daemon.runtime import SiteRuntime
from vvcd.daemon.solver import Solver
from vvcd.daemon.state_store import StateStore
from vvcd.scada.link import Link
from vvcd.store.history import Kind, Selection, read_history
from vvcd.store.store import open_store
from vvcd.web.document import status_document
from vvcsim.field import Field
from vvcsim.scenario import Scenario

PERIOD_S = 30
MOST_CYCLES = 60


def with_pulses(network):
    """For the tap, so that a command sent twice is a step too many."""
    for row in propose_points(network):
        if (row.element, row.quantity) == (TAP, Quantity.COMMAND):
            yield from (replace(row, quantity=each) for each in (Quantity.RAISE, Quantity.LOWER))
        else:
            yield row


class Gateway:
    """One server's view of the field. A passive one accepts commands, and they go nowhere."""

    def __init__(self, server, field):
        self.server, self.field = server, field
        self.blind_cycles = 0
        self._tags = [Tag(type="Double", resets_itself=True) for _ in field.setup.points]
        server.namespaces.append(SIMULATOR_NAMESPACE)
        for point, tag in zip(field.setup.points, self._tags, strict=True):
            server.tags[SIMULATOR_NAMESPACE, point.node_id.partition(";s=")[2]] = tag

    def publish(self, image):
        self.blind_cycles -= 1
        for k, (point, tag) in enumerate(zip(self.field.setup.points, self._tags, strict=True)):
            if self.blind_cycles >= 0:
                tag.age_s += PERIOD_S
            elif point.quantity not in WRITTEN and not isnan(image.values[k]):
                tag.value, tag.age_s = point.to_raw(image.values[k]), image.source_age_s[k]

    def pass_on_writes(self):
        for k, tag in enumerate(self._tags):
            written, tag.written = tag.written, []
            for value in written if self.server.service_level > 1 else ():
                self.field.write(k, value)


class Pair:
    def __init__(self, folder, doorway, servers):
        opcua = {k: str(v) for k, v in security_for(folder, *(s.party for s in servers)).items()}
        opcua |= {"endpoint": doorway.endpoint, "standby_endpoints": [servers[1].endpoint]}
        tables = {
            "control": {"mode": "automatic", "period_s": PERIOD_S},
            "taps": {"operation_cost_kwh": 0},
            "opcua": opcua,
            "devices": DEVICES,
        }
        created = create_site(NETWORK, folder, tables, lambda network: list(with_pulses(network)))
        self.site, self.doorway = load_site(created.path), doorway
        self.field = Field(self.site, Scenario(days=["steady"]))
        self.first, self.second = (Gateway(server, self.field) for server in servers)
        self.second.server.service_level = 1

    async def settle(self, mishap):
        """Gives the number of cycles. `mishap` comes before each, with the pulses sent so far."""
        site, field, clocks = self.site, self.field, SetClocks()
        runtime = SiteRuntime.of(site.setup, site.connection, site.settings.history)
        link = Link(site.connection, site.setup.points, True, clocks.uptime_s)
        runtime = replace(runtime, link=link, timing=replace(runtime.timing, pulse_s=0))
        with open_store(site.state_dir) as store:
            self.controller = Controller(runtime, "pair", StateStore(store, clocks), Solver())
            try:
                for cycle in range(MOST_CYCLES):
                    mishap(self, sum(write.element == TAP for write in field.record.writes))
                    await self._cycle()
                    if self.controller.board.cycle.decision.reason is Reason.SETTLED:
                        return cycle
                    clocks.advance(PERIOD_S)
                    field.advance(field.now_s + PERIOD_S)
            finally:
                await self.controller.close()
        raise AssertionError(f"it did not settle: {self.controller.board.cycle.decision.message}")

    async def _cycle(self):
        image = self.field.image()
        for gateway in (self.first, self.second):
            gateway.publish(image)
        await self.controller.run_cycle()
        for gateway in (self.first, self.second):
            gateway.pass_on_writes()

    @property
    def events(self):
        return [
            each.reason for each in read_history(self.site.state_dir, Selection(kind=Kind.EVENT))
        ]

    @property
    def steps(self):
        steps = (each for each in self.field.record.operations if each.device != GENERATOR)
        return sorted((each.device, each.from_setting, each.to_setting) for each in steps)


def run(folder, mishap):
    servers = fresh_server(), fresh_server("second")
    with Doorway(servers[0]) as doorway:
        pair = Pair(folder, doorway, servers)
        return pair, asyncio.run(pair.settle(mishap))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run(tmp_path_factory.mktemp("pair"), lambda pair, pulses: None)


def both_are_passive_for_a_cycle(pair, pulses):
    if pair.first.server.service_level == 1:
        pair.second.server.service_level = 255
    elif pulses == 4:
        pair.first.server.service_level = 1


def first_dies_before_it_answers_a_pulse(pair, pulses):
    def die():
        pair.doorway.kill()
        pair.second.server.service_level = 255

    if pulses == 4:
        pair.first.server.tags[SIMULATOR_NAMESPACE, f"{TAP}.raise"].on_write = die


def second_is_two_steps_behind(pair, pulses):
    if pulses == 2:
        pair.second.blind_cycles = 3
    elif pulses == 3:
        pair.first.server.service_level, pair.second.server.service_level = 1, 255


@pytest.mark.parametrize(
    ("mishap", "alarms"),
    [
        (both_are_passive_for_a_cycle, []),
        (first_dies_before_it_answers_a_pulse, [Reason.STANDBY_LOST]),
        (second_is_two_steps_behind, []),
    ],
)
def test_a_change_over_in_a_plan_costs_at_most_three_cycles_and_no_step(
    tmp_path, undisturbed, mishap, alarms
):
    reference, reference_cycles = undisturbed
    pair, cycles = run(tmp_path, mishap)
    assert pair.steps == reference.steps
    assert cycles <= reference_cycles + 3
    assert pair.field.truth.total_violation_pu == 0
    assert pair.events.count("server_changed") == 1
    status = status_document(pair.controller.board)
    assert [alarm["reason"] for alarm in status["alarms"]] == alarms
    assert status["server"] == pair.second.server.endpoint
