"""Requests and slow meters over OPC UA, and what the page, the status and the metrics show."""

import json

from playwright.sync_api import expect

from tests.control.loops import SITES
from tests.support.commands import run, wait_until
from tests.support.sites import daemon, make_site, simulator
from tests.web.test_metrics import scrape


def test_a_reduction_and_a_target_are_followed_and_shown(tmp_path, page):
    model, points = SITES["asked"]
    site = make_site(tmp_path, model(), points=points, quick=True)
    header, *rows = (tmp_path / "points.csv").read_text().splitlines()
    slow = dict.fromkeys(header.split(","), "")
    slow |= {"element": "bus.5", "quantity": "voltage", "node_id": "ns=2;s=Customer"}
    lines = [f"{header},interval_s", *rows, ",".join([*slow.values(), "4"])]
    (tmp_path / "points.csv").write_text("\n".join(lines))
    requests = [{"kind": "reduction", "value": 3}, {"kind": "reactive_target", "value": 800}]

    def status():
        return json.loads(run("vvcd", "status", site, "--json").stdout)

    with simulator(site, requests) as field, daemon(site) as running:
        assert run("vvcd", "check", site, "--connect").returncode == 0
        running.wait_for('are delivered"')
        wait_until(lambda: abs(field.state["source_kvar"] - 800) < 160, "the target")
        wait_until(lambda: abs(status()["reduction"]["delivered_percent"] - 3) < 0.4, "the 3%")
        assert field.state["total_violation_pu"] == 0 and not status()["rejected_points"]
        assert (
            "3% asked for" in (text := run("vvcd", "status", site).stdout) and "could draw" in text
        )
        url = running.events("started")[0]["http"]
        metrics = scrape(url)
        assert metrics["vvcd_reduction_requested_ratio",] == 0.03
        assert (
            metrics["vvcd_offered_vars", "less"] > 1e5 < metrics["vvcd_source_reactive_power_vars",]
        )
        page.goto(url)
        expect(page.locator("#figures")).to_contain_text("of 3.0% asked")
        expect(page.locator("#figures")).to_contain_text("could draw")
        page.goto("about:blank")  # or it would go on asking the daemon
