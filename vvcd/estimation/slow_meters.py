"""Customers' meters, whose readings are minutes apart, and late.

Each reading is held against the estimate for its own sample time. The difference feeds a Kalman
filter for that meter, of two errors: a constant one, and one that grows with the customer's load,
as that of a wrong service drop does.
"""

from dataclasses import replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vvcd.arrays import Bools, Floats, Sparse
from vvcd.estimation.memory import SlowMemory
from vvcd.estimation.meters import Meters
from vvcd.network.model import InjectorKind
from vvcd.powerflow.flow import Flow
from vvcd.powerflow.monitored import MonitoredVoltages

_FIRST_DEVIATIONS_PU = np.array([0.004, 0.012])  # the constant error, and that at full load
_MEMORY_S = 3 * 86_400.0  # in which an error that no reading confirms is forgotten
_CREDIBLE_PU = 0.08  # a meter further than this from the estimate is broken
_OUTLIER_DEVIATIONS = 3.0  # a reading that is further off counts as if it were just so far
_SCATTER_SMOOTHING = 0.15
_KEPT_INTERVALS, _LEAST_KEPT_S = 3, 2700.0
_OVERDUE_INTERVALS = 4
_SAME_PU = 3e-4  # a nearer estimate is not worth keeping


class SlowReadings(NamedTuple):
    values: Floats  # NaN where rejected
    ages_s: Floats  # of their source timestamps
    now_s: float
    lag_s: float  # by which the estimate may trail the network


class Corrections(NamedTuple):
    offsets_pu: Floats  # by monitored voltage
    uncertainty_pu: Floats
    is_implausible: Bools  # by meter
    is_overdue: Bools
    memory: SlowMemory


class SlowMeters:
    def __init__(self, meters: Meters, monitored: MonitoredVoltages, intervals_s: Floats) -> None:
        self._meters, self._intervals_s = meters, intervals_s
        self._key = blake2b(repr(meters.meters).encode(), digest_size=8).hexdigest()
        self._kept_s = max(_KEPT_INTERVALS * intervals_s.max(), _LEAST_KEPT_S)
        vouches = self._vouched_for(monitored)
        self._of_meters, self._of_voltages = _means(vouches), _means(vouches.T)
        self._is_metered = vouches.sum(axis=0) > 0
        self._load_shares = self._own_loads(vouches, monitored)

    def correct(
        self,
        readings: SlowReadings,
        flow: Flow,
        offsets_pu: Floats,
        uncertainty_pu: Floats,
        memory: SlowMemory | None,
        is_accepted: bool,
    ) -> Corrections:
        """The offsets and uncertainties are the estimate's own."""
        estimates_pu = self._meters.read(flow) + self._of_meters @ offsets_pu
        loads, own_pu = self._load_shares @ flow.nominal_kva.real, self._of_meters @ uncertainty_pu
        if memory is None or memory.key != self._key:
            memory = self._afresh(readings.now_s, own_pu)
        memory = _faded(memory, readings.now_s)
        if readings.now_s - memory.accepted_s > readings.lag_s:  # nothing is known of a hold
            memory = replace(memory, times_s=memory.times_s[:0], past=memory.past[:0])
        if is_accepted:
            memory = replace(memory, accepted_s=readings.now_s)
            memory = self._with_estimate(memory, estimates_pu, loads, readings.now_s)
            memory = self._with_readings(memory, readings, own_pu)

        terms = np.c_[np.ones(len(loads)), loads]
        variances = np.einsum("mi,mij,mj->m", terms, memory.covariances, terms) + memory.scatter_pu2
        # What the estimate has lost since the last reading, that reading can't make up for.
        variances += np.maximum(own_pu**2 - memory.uncertainty_pu**2, 0)
        is_overdue = readings.now_s - memory.arrived_s > _OVERDUE_INTERVALS * self._intervals_s
        is_known = ~(is_overdue | memory.is_implausible) & np.isfinite(memory.values)
        # Until readings show more scatter, a meter can only make a voltage better known.
        variances = np.minimum(variances, np.maximum(own_pu**2, memory.scatter_pu2))
        known_pu = self._of_voltages @ np.where(is_known, np.sqrt(variances), own_pu)
        return Corrections(
            self._of_voltages @ (terms * memory.errors_pu).sum(axis=1),
            np.where(self._is_metered, known_pu, uncertainty_pu),
            memory.is_implausible,
            is_overdue,
            memory,
        )

    def _afresh(self, now_s: float, uncertainty_pu: Floats) -> SlowMemory:
        count = len(self._meters)
        return SlowMemory(
            key=self._key,
            at_s=now_s,
            accepted_s=now_s,
            times_s=np.zeros(0),
            past=np.zeros((0, 2, count), np.float32),
            values=np.full(count, np.nan),
            sampled_s=np.full(count, np.nan),
            arrived_s=np.full(count, now_s),
            errors_pu=np.zeros((count, 2)),
            covariances=np.tile(np.diag(_FIRST_DEVIATIONS_PU**2), (count, 1, 1)),
            scatter_pu2=uncertainty_pu**2,
            uncertainty_pu=uncertainty_pu,
            is_implausible=np.zeros(count, bool),
        )

    def _with_estimate(
        self, memory: SlowMemory, estimates_pu: Floats, loads: Floats, now_s: float
    ) -> SlowMemory:
        """Each stands until the next."""
        times_s, past = memory.times_s, memory.past
        if len(times_s) and np.abs(past[-1, 0] - estimates_pu).max() < _SAME_PU:
            return memory
        first = max(int(np.searchsorted(times_s, now_s - self._kept_s)) - 1, 0)
        latest = np.array([[estimates_pu, loads]], np.float32)
        return replace(
            memory, times_s=np.r_[times_s[first:], now_s], past=np.vstack([past[first:], latest])
        )

    def _with_readings(
        self, memory: SlowMemory, readings: SlowReadings, uncertainty_pu: Floats
    ) -> SlowMemory:
        values, ages_s, now_s, lag_s = readings
        # A stamp that is as new as the cycle may be that of the arrival, or of the read.
        is_stamped = (ages_s > lag_s / 2) & (ages_s < self._kept_s)
        stamps_s = now_s - ages_s
        is_restamped = is_stamped & (stamps_s > memory.sampled_s + self._intervals_s / 2)
        is_new = np.isfinite(values) & ((values != memory.values) | is_restamped)
        if not is_new.any():
            return memory
        earliest_s = np.where(is_stamped, stamps_s, now_s - 2 * self._intervals_s)
        latest_s = np.where(is_stamped, stamps_s + lag_s, now_s)
        estimates_pu, loads, uncertainties_pu2 = _between(memory, earliest_s, latest_s)
        # The first value that is read may be of any age, and so may one with a wrong clock.
        is_timed = (is_stamped | np.isfinite(memory.values)) & np.isfinite(estimates_pu)
        is_used = is_new & is_timed & self._meters.is_live
        misses_pu = np.where(is_used, values - estimates_pu, 0)
        is_implausible = np.where(is_used, np.abs(misses_pu) > _CREDIBLE_PU, memory.is_implausible)
        is_used &= ~is_implausible
        noise_pu2 = self._meters.accuracy**2 + np.nan_to_num(uncertainties_pu2)
        learnt = _filtered(memory, is_used, misses_pu, np.nan_to_num(loads), noise_pu2)
        return replace(
            learnt,
            values=np.where(is_new, values, memory.values),
            sampled_s=np.where(is_new, stamps_s, memory.sampled_s),
            arrived_s=np.where(is_new, now_s, memory.arrived_s),
            uncertainty_pu=np.where(is_used, uncertainty_pu, memory.uncertainty_pu),
            is_implausible=is_implausible,
        )

    def _vouched_for(self, monitored: MonitoredVoltages) -> Sparse:
        """Meters × monitored voltages: its own, and both legs of a split phase."""
        nodes = self._meters.circuit.network.nodes
        place = dict(zip(monitored.nodes.tolist(), range(len(monitored.nodes)), strict=True))
        vouches = sparse.lil_array((len(self._meters), len(place)))
        for row, meter in enumerate(self._meters.meters):
            own = [node for node in nodes.of_bus[meter.element] if node in place]
            if meter.phase and not (len(own) == 2 and nodes.base_kv[own[0]] < 1):
                own = [node for node in own if nodes.phase[node] in divmod(meter.phase, 10)]
            vouches[row, [place[node] for node in own]] = 1
        return vouches.tocsr()

    def _own_loads(self, vouches: Sparse, monitored: MonitoredVoltages) -> Sparse:
        """Meters × live legs: from kW to the share of its bus's size; or of all loads, if none."""
        circuit = self._meters.circuit
        injectors, legs = circuit.network.injectors, circuit.legs
        is_there = (vouches @ abs(legs.incidence)[monitored.junction]).real > 0
        is_bare = is_there.sum(axis=1) == 0
        is_load = injectors.kind[legs.injector] == InjectorKind.LOAD
        is_there = is_there + sparse.csr_array(is_bare[:, None]) @ sparse.csr_array(is_load[None])
        installed_kw = (injectors.installed_kw / np.diff(injectors.leg_start))[legs.injector]
        sizes_kw = np.maximum(np.abs(injectors.power_kva[legs.index].real), installed_kw)
        return sparse.diags_array(1 / np.maximum(is_there @ sizes_kw, 1e-3)) @ is_there


def _means(members: Sparse) -> Sparse:
    return (sparse.diags_array(1 / np.maximum(members.sum(axis=1), 1)) @ members).tocsr()


def _faded(memory: SlowMemory, now_s: float) -> SlowMemory:
    left = np.exp((memory.at_s - now_s) / _MEMORY_S)
    covariances = left**2 * memory.covariances + (1 - left**2) * np.diag(_FIRST_DEVIATIONS_PU**2)
    return replace(memory, at_s=now_s, errors_pu=left * memory.errors_pu, covariances=covariances)


def _between(
    memory: SlowMemory, earliest_s: Floats, latest_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """By meter: its mean estimate and load over that time, and the estimate's variance."""
    starts_s, ends_s = memory.times_s[:, None], np.r_[memory.times_s[1:], np.inf][:, None]
    spans_s = (np.minimum(ends_s, latest_s) - np.maximum(starts_s, earliest_s)).clip(min=0)
    is_covered = (earliest_s >= memory.times_s[0]) & (spans_s.sum(axis=0) > 0)
    weights = spans_s / np.where(is_covered, spans_s.sum(axis=0), np.nan)
    estimates_pu, loads = (weights[:, None] * memory.past).sum(axis=0)
    # Any one of them may be the right one, however briefly it stood.
    farthest_pu = (np.abs(memory.past[:, 0] - estimates_pu) * (spans_s > 0)).max(axis=0)
    return estimates_pu, loads, farthest_pu**2


def _filtered(
    memory: SlowMemory, is_used: Bools, misses_pu: Floats, loads: Floats, noise_pu2: Floats
) -> SlowMemory:
    terms = np.c_[np.ones(len(loads)), loads]
    news_pu = misses_pu - (terms * memory.errors_pu).sum(axis=1)
    spread = np.einsum("mij,mj->mi", memory.covariances, terms)
    explained_pu2 = (terms * spread).sum(axis=1) + noise_pu2
    total_pu2 = np.maximum(explained_pu2 + memory.scatter_pu2, (news_pu / _OUTLIER_DEVIATIONS) ** 2)
    gains = spread * (is_used / total_pu2)[:, None]
    scatter_pu2 = memory.scatter_pu2 + _SCATTER_SMOOTHING * is_used * (
        news_pu**2 - explained_pu2 - memory.scatter_pu2
    )
    return replace(
        memory,
        errors_pu=memory.errors_pu + gains * news_pu[:, None],
        covariances=memory.covariances - gains[:, :, None] * spread[:, None],
        scatter_pu2=np.maximum(scatter_pu2, 0),
    )
