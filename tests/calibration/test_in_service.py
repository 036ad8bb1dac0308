"""A network that is not as modelled, while vvcd controls it."""

import tempfile
from functools import cache
from pathlib import Path

from tests.calibration.feeder import MASTER, rural_site
from tests.control.loops import Loop, alarms, on_their_own, report
from tests.support.sites import make_site
from vvcd.commissioning.proposal import PointRow, propose_points
from vvcd.config.loader import load_site
from vvcd.control.cache import Cache
from vvcd.control.site.points import SITE, Quantity

TAP, BANK = "transformer.reg_b", "capacitor.mill"
_FOLDER = tempfile.TemporaryDirectory()


def with_flags(network):
    flags = PointRow(SITE, Quantity.ABNORMAL), PointRow(TAP, Quantity.BYPASSED)
    return [*propose_points(network), *flags]


@cache
def site(name, points=propose_points):
    return rural_site(Path(_FOLDER.name) / name, {"control": {"mode": "automatic"}}, points)


def test_an_abnormal_network_is_left_to_local_control():
    loop = Loop(site("flags", with_flags), load_factor=0.6)
    loop.settle()
    loop.strike("abnormal", duration_s=1800)
    loop.strike("load_step", value=1.4, duration_s=1800)
    since_s, last = loop.field.now_s, loop.run(55)[-1]
    assert last.reason == "abnormal" and not loop.writes(since_s=since_s + 60)
    assert on_their_own(loop) >= {TAP} and loop.operations(TAP, "local")
    assert loop.field.truth.min_voltage_pu > 0.93
    assert loop.run(60)[-1].reason != "abnormal" and not on_their_own(loop)


def test_a_regulator_that_says_it_is_bypassed_is_left_alone_and_no_meter_is_blamed():
    loop = Loop(site("flags", with_flags), load_factor=0.6)
    loop.settle()
    assert abs(loop.position(TAP)) >= 2
    loop.strike("bypassed", TAP)
    since_s, last = loop.field.now_s, loop.run(40)[-1]
    assert report(last, TAP).reason == "bypassed" and not loop.writes(TAP, since_s)
    assert not last.rejected and loop.field.truth.min_voltage_pu > 0.94


def test_a_bypass_that_no_point_shows_is_reported_as_the_regulators():
    loop = Loop(site("plain"), load_factor=0.9)
    loop.settle()
    assert abs(loop.position(TAP)) >= 4
    loop.strike("bypassed", TAP)
    decisions = loop.run(40)
    assert any(("device_misfit", TAP) in alarms(each) for each in decisions)
    assert not [each for each in decisions[-1].rejected if each.reason == "inconsistent"]


def test_a_blown_fuse_is_reported_as_the_banks(tmp_path):
    def points(network):
        own = (PointRow(BANK, Quantity.REACTIVE_POWER, 1, phase) for phase in (1, 2, 3))
        return [*propose_points(network), *own]

    model = tmp_path / "one_step.dss"
    model.write_text(MASTER.read_text().replace("600 numsteps=2 states=[0 0]", "900 states=[1]"))
    path = make_site(tmp_path, model, {"control": {"mode": "automatic"}}, points)
    sound = load_site(path)
    (tmp_path / "blown.toml").write_text(
        f'[banks."{BANK}"]\nmodelled_kvar = 900\nfactors = [1, 0, 1]'
    )
    path.write_text(f'corrections = "blown.toml"\n{path.read_text()}')
    loop = Loop(load_site(path), load_factor=0.8)  # the field has the fault, and vvcd doesn't know
    loop.cache = Cache(sound.setup)
    decisions = loop.run(40)
    (alarm,) = [each for each in decisions[-1].alarms if each.reason == "device_misfit"]
    assert alarm.subject == BANK and "phase 2" in alarm.message and "fuse" in alarm.message
    assert not [each for each in decisions[-1].rejected if each.reason == "inconsistent"]
