"""The cache only saves time: all that decides is in the state."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.campaign.draws import LEARNT, STATE
from benchmarks.campaign.runs import Run
from tests.control.loops import Loop, site, tuned
from vvcd.config.loader import load_site
from vvcd.control.cache import Cache
from vvcd.control.cycle import run_cycle
from vvcd.control.results.reasons import DECIDED, Reason


def in_words(decision):
    return (
        decision.reason,
        decision.heartbeat,
        [
            (each.name, each.reason, each.locked_out, each.operations_left)
            for each in decision.devices
        ],
        [(each.name, each.reason) for each in decision.rejected],
        [(each.subject, each.reason) for each in (*decision.alarms, *decision.events)],
        [each.target for each in decision.devices if each.kind != "generator"],
        [each.device for each in decision.commands],
    )


@pytest.mark.parametrize("reloads", [False, True], ids=["dropped", "reloaded"])
@pytest.mark.parametrize(("name", "seed"), [("feeder", 3), ("unbalanced", 5)])
def test_a_fresh_cache_gives_the_same_holds_lockouts_and_waits(name, seed, reloads):
    """Under random faults, some cycles run twice: at random, and for each new reason."""
    run, random = Run(site(name), seed + 10 * reloads), np.random.default_rng(seed)
    setup = load_site(site(name).path).setup if reloads else site(name).setup
    cycle, compared = run.loop.cycle, set()

    def cycle_twice():
        state = STATE.validate_json(STATE.dump_json(run.loop.state)) if reloads else run.loop.state
        learnt = run.loop.learnt
        learnt = LEARNT.validate_json(LEARNT.dump_json(learnt)) if reloads else learnt
        step = cycle()
        shown = {step.decision.reason, *(each.reason for each in step.decision.devices)}
        if random.random() < 0.15 or not shown <= compared:
            again, *_ = run_cycle(Cache(setup), step.image, state, learnt, step.time_s)
            assert in_words(again) == in_words(step.decision)
            if outlook := step.decision.outlook:
                tolerance_kw = 1e-3 * outlook.present.loss_kw
                assert again.outlook.planned.loss_kw == pytest.approx(
                    outlook.planned.loss_kw, abs=tolerance_kw
                )
            compared.update(shown)
        return step

    run.loop.cycle = cycle_twice
    run.run(300)
    assert compared - DECIDED >= {Reason.SETTLING, Reason.DWELL}
    assert len(compared) >= 8


def test_a_reload_that_changes_the_point_list_keeps_what_is_known_of_the_other_points():
    loop = Loop(tuned(site("feeder"), estimation={"frozen_s": 120}))
    loop.strike("meter_stuck")
    before = loop.run(12)[-1]
    frozen = {each.name for each in before.rejected if each.reason is Reason.FROZEN}
    setup, image = loop.field.setup, loop.field.image()
    order = np.arange(len(setup.points))[:0:-1]  # reversed, and without the first
    points = tuple(setup.points[k] for k in order)
    arrays = {name: each[order] for name, each in vars(image).items() if np.ndim(each)}
    after, *_ = run_cycle(
        Cache(replace(setup, points=points)),
        replace(image, **arrays),
        loop.state,
        loop.learnt,
        loop.field.now_s,
    )
    assert len(frozen) > 5 and {each.name for each in after.rejected} == frozen
    assert not after.heartbeat
