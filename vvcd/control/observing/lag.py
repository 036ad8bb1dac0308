"""What the site's meters have yet to show of the recent moves."""

from collections import defaultdict

import numpy as np

from vvcd.arrays import Bools, Floats
from vvcd.control.devices.tracking import Tracker
from vvcd.control.observing.alignment import Aligned
from vvcd.control.results.reasons import Reason
from vvcd.control.state.durable import Move
from vvcd.estimation.linear import LinearModel
from vvcd.estimation.meters import Measure, Meters
from vvcd.network.devices import Generator

# How clearly the meters must be able to show a move, for it to be waited for.
_STEP_DEVIATIONS, _SETPOINT_DEVIATIONS = 1.0, 3.0
_SHORT_PERIOD_S = 24.0  # over five readings in a usual delay, and each gives noise one try
_CLEAR_DEVIATIONS = 3.0  # of one meter: noise seldom looks like so large an effect


def effects_of_moves(meters: Meters, linear: LinearModel | None, tracker: Tracker) -> Floats:
    """By meter and move. Without an estimate, none is known."""
    effects, index = (
        np.zeros((len(meters), len(tracker.moves))),
        meters.circuit.network.device_index,
    )
    for n, move in enumerate(tracker.moves):
        k = index.get(move.device)
        if (
            linear
            and k is not None
            and tracker.readbacks[k].known.lockout is not Reason.OPPOSITE_EFFECT
        ):
            effects[:, n] = linear.by_setting[:, k] * move.change
    effects[meters.measure == Measure.POSITION] = 0
    return effects


def lagging_devices(meters: Meters, tracker: Tracker, aligned: Aligned) -> set[int]:
    """Those with a move that the meters have yet to show."""
    network, moves_of = meters.circuit.network, defaultdict(list)
    for n in np.flatnonzero(aligned.awaited.any(axis=0)).tolist():
        moves_of[network.device_index[tracker.moves[n].device]].append(n)
    lagging, witnesses = set(), _witnesses(meters)
    for k, moves in moves_of.items():
        is_setpoint = isinstance(network.devices[k], Generator)
        least_deviations = _SETPOINT_DEVIATIONS if is_setpoint else _STEP_DEVIATIONS
        if aligned.is_lagging(np.array(moves), witnesses, least_deviations):
            lagging.add(k)
    return lagging


def faint_steps(meters: Meters, tracker: Tracker, aligned: Aligned) -> tuple[Move, ...]:
    """Those that a late voltage reading may only seem to show, by its noise."""
    network, read, rows = (
        meters.circuit.network,
        aligned.readings,
        meters.measure == Measure.VOLTAGE,
    )
    has_many_tries = tracker.station.setup.control.period_s < _SHORT_PERIOD_S
    if not (has_many_tries and tracker.moves and rows.any()):
        return ()
    clarity = np.abs(aligned.effects[rows]) / read.change_deviations[rows, None]
    horizon_s = read.horizon_s[rows].min()
    return tuple(
        move
        for move, deviations in zip(tracker.moves, np.fmax.reduce(clarity), strict=True)
        if move.latest_s is not None and move.latest_s > horizon_s
        if 0 < deviations < _CLEAR_DEVIATIONS
        if not isinstance(network.devices[network.device_index[move.device]], Generator)
    )


def stopped_meters(meters: Meters, aligned: Aligned) -> Bools:
    """Those that should have shown a move by now. A size is too far from linear."""
    is_linear = (meters.measure != Measure.CURRENT) & ~meters.is_polar
    return aligned.has_stopped & _witnesses(meters) & is_linear


def _witnesses(meters: Meters) -> Bools:
    """A device's own meter says whether it has moved, and is no witness of the effect."""
    return (meters.measure != Measure.POSITION) & (meters.injector < 0)
