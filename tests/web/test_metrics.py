import re
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.openmetrics import parser as openmetrics
from prometheus_client.parser import text_string_to_metric_families

from tests.web.samples import NO_CONNECTION, NOON_S, PLANT, TAP, fetch, step
from vvcd.control.results.commands import Outcome, Verification, WriteResult
from vvcd.control.results.decision import Alarm, ExchangeReport, ReductionReport, RejectedPoint
from vvcd.control.results.reasons import Reason
from vvcd.web.document import status_document

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "monitoring.md").read_text("utf-8")
RULES = (ROOT / "config" / "alerts.yml").read_text("utf-8")


@pytest.fixture(autouse=True)
def eventful_cycle(site):
    site.board.record_write(step(), WriteResult.ACCEPTED, NOON_S)
    site.decide(
        alarms=tuple(Alarm(Reason.VOLTAGE_VIOLATION, bus, "low") for bus in ("bus.a1", "bus.a2")),
        rejected=(RejectedPoint(0, "bus.mv voltage", 20.1, Reason.WRONG_UNIT, "kV?"),),
        verifications=(Verification("trafo.0", 0.0, Outcome.DONE, -3),),
        advice=(step(),),
    )
    decision = site.board.cycle.decision
    constraints = {
        "exchange": ExchangeReport(0, 900, 40, 70),
        "reduction": ReductionReport(3, 2.5, 60),
    }
    decision = replace(decision, outlook=replace(decision.outlook, **constraints))
    site.board.cycle = replace(site.board.cycle, decision=decision)


def families(url):
    found = text_string_to_metric_families(fetch(url + "metrics")[2])
    return [family for family in found if family.name.startswith("vvcd_")]


def scrape(url):
    samples = [sample for family in families(url) for sample in family.samples]
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def test_values_are_in_base_units(url):
    expected = {
        ("vvcd_ready",): 1,
        ("vvcd_automatic",): 0,
        ("vvcd_loss_watts",): 120_000,
        ("vvcd_expected_gain_watts",): 7_500,
        ("vvcd_voltage_min_ratio",): 0.97,
        ("vvcd_cycle_duration_seconds_sum",): 0.25,
        ("vvcd_cycles_total", "waiting"): 1,
        ("vvcd_offered_vars", "more"): 70_000,
        ("vvcd_reduction_delivered_ratio",): 0.025,
        ("vvcd_alarms", "voltage_violation"): 2,
        ("vvcd_rejected_points", "wrong_unit"): 1,
        ("vvcd_commands_total", "accepted"): 1,
        ("vvcd_command_outcomes_total", "done"): 1,
        ("vvcd_command_outcomes_total", "no_response"): 0,
        ("vvcd_device_position_steps", "trafo.0"): -2,
        ("vvcd_device_reactive_power_vars", "sgen.0"): 80_500,
    }
    assert expected.items() <= scrape(url).items()


def test_there_is_no_series_per_bus_or_point(url):
    assert "bus." not in fetch(url + "metrics")[2]


def test_a_hold_leaves_a_gap_and_no_old_reading(site, url):
    site.publish(NO_CONNECTION)
    values = scrape(url)
    assert not {"vvcd_loss_watts", "vvcd_device_position_steps"} & {name for name, *_ in values}
    assert (values["vvcd_connected",], values["vvcd_cycles_total", "waiting"]) == (0, 1)


def test_a_devices_name_survives_in_both_formats(site, url):
    name = 'trafo."ü"\\\n} 7'
    site.decide(devices=(replace(TAP, name=name), PLANT))
    assert scrape(url)["vvcd_device_position_steps", name] == -2
    accept = {"Accept": "application/openmetrics-text; version=1.0.0"}
    found = openmetrics.text_string_to_metric_families(fetch(url + "metrics", headers=accept)[2])
    assert {"device": name} in [sample.labels for family in found for sample in family.samples]


def test_the_manual_lists_every_metric_with_its_labels(url):
    rows = re.findall(r"^\| `(vvcd_\w+)` \|(.*?)\|", MANUAL, re.MULTILINE)
    documented = {name: re.findall(r"\w+", labels) for name, labels in rows}
    real = {
        family.name + "_total" * (family.type == "counter"): list(family.samples[0].labels)
        for family in families(url)
    }
    assert documented == real


def test_the_alert_rules_name_real_metrics_labels_and_values(url):
    samples = [sample for family in families(url) for sample in family.samples]
    used = re.findall(r'\b(vvcd_\w+)(?:\{(\w+)!?="(\w+)"\})?', RULES)
    assert len(used) >= RULES.count("- alert:") - 1  # one rule asks Prometheus's own `up`
    for name, label, value in used:
        labels = [sample.labels for sample in samples if sample.name == name]
        assert labels, name
        known = [{"reason": reason} for reason in Reason] if "reason" in labels[0] else labels
        assert not label or {label: value} in known


def test_the_manual_names_every_field_of_the_status_document(site):
    def fields(part):
        if isinstance(part, list):
            return {field for item in part for field in fields(item)}
        return set(part) | fields(list(part.values())) if isinstance(part, dict) else set()

    section = MANUAL.split("## The status document")[1].split("\n## ")[0]
    assert fields(status_document(site.board)) | set(Outcome) <= set(
        re.findall(r"`(\w+)`", section)
    )
