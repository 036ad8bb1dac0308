"""Daemon and simulator as processes, on public networks, judged by the simulator's record."""

import copy

import pandapower.topology
import pytest

from tests.support import feeders
from tests.support.commands import wait_until
from tests.support.networks import small_feeder
from tests.support.sites import daemon, make_site, simulator
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.control.site.points import Quantity
from vvcsim.oberrhein import oberrhein

PATIENCE_S = 300


@pytest.mark.parametrize(
    ("name", "period_s", "share_left"), [(feeders.IEEE123, 0.25, 0.0), (feeders.IEEE8500, 8, 0.5)]
)
def test_the_loop_closes_on_an_unbalanced_feeder(tmp_path, name, period_s, share_left):
    """No settings keep all of the 8500-node feeder within its limits, and a cycle takes seconds."""
    settings = {"control": {"period_s": period_s}}
    site = make_site(tmp_path, feeders.feeder(name), settings, quick=True)
    with simulator(site, [{"kind": "source_voltage", "value": 1.015}]) as field, daemon(site):
        before_pu = field.entries("state")[0]["total_violation_pu"]
        assert before_pu > 0.01
        wait_until(
            lambda: field.state["total_violation_pu"] <= share_left * before_pu,
            "less violation",
            PATIENCE_S,
        )
    assert {each["cause"] for each in field.entries("operation")} == {"command"}


def test_over_opc_ua_it_hands_back_while_commands_go_nowhere_and_then_takes_over(tmp_path):
    site = make_site(tmp_path, small_feeder(), {"taps": {"response_s": 0.5}}, quick=True)
    refused = [{"kind": "write_refused", "quantity": "command"}]
    with daemon(site) as controller:
        with simulator(site, refused) as field:
            controller.wait_for("are not carried out")
            cycles = len(controller.events("cycle"))
            beats = [each for each in field.entries("write") if each["element"] == "site"]
            wait_until(
                lambda: len(controller.events("cycle")) > cycles + 12, "more cycles", PATIENCE_S
            )
            assert beats == [each for each in field.entries("write") if each["element"] == "site"]
            assert beats and field.state["total_violation_pu"] > 0
        with simulator(site) as field:
            wait_until(lambda: not field.state["total_violation_pu"], "no violation", PATIENCE_S)
            # A probe alone may have ended the violation, before the take-over.
            wait_until(
                lambda: any(e["reason"] == "handed_back" for e in controller.events("alarm_ended")),
                "the take-over",
                PATIENCE_S,
            )


def transfer(net):
    """A tie to close, and the switch to open some way along the feeder on one side of it."""
    for tie in net.switch[~net.switch.closed].itertuples():
        distances = pandapower.topology.calc_distance_to_bus(net, tie.bus)
        for switch in net.switch[
            net.switch.bus.isin(distances[distances.between(1, 3)].index)
        ].itertuples():
            moved = copy.deepcopy(net)
            moved.switch.loc[[tie.Index, switch.Index], "closed"] = [True, False]
            if switch.closed and not pandapower.topology.unsupplied_buses(moved):
                return f"switch.{tie.Index}", f"switch.{switch.Index}"
    raise AssertionError("the network has no transfer")


def test_the_loop_follows_a_feeder_transfer(tmp_path):
    net = oberrhein()
    tie, opened = transfer(net)
    switches = [PointRow(name, Quantity.CLOSED) for name in (tie, opened)]
    site = make_site(tmp_path, net, points=lambda n: [*propose_points(n), *switches], quick=True)
    moved = [{"kind": "close", "element": tie}, {"kind": "open", "element": opened}]
    with daemon(site) as controller:
        with simulator(site) as field:
            wait_until(lambda: field.entries("operation"), "a first command", PATIENCE_S)
        # The same field again, transferred, and with a sag that has to be answered.
        with simulator(site, [*moved, {"kind": "source_voltage", "value": 0.95}]) as field:
            assert field.state["total_violation_pu"] > 0
            wait_until(lambda: not field.state["total_violation_pu"], "no violation", PATIENCE_S)
        assert "topology_changed" in [each["reason"] for each in controller.events("cycle")]
