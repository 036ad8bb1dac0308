"""What writes would add to the violations that the trusted meters show. For rule 15."""

import numpy as np

from vvcd.arrays import Floats
from vvcd.control.results.reasons import Reason
from vvcd.control.site.points import Quantity
from vvcd.control.state.durable import Excursion
from vvcd.control.supervisor.requests import Kind, Request

METER_ERROR_PU = 0.003  # a reading that is less far beyond a limit shows no violation
LEAST_PU = 0.001  # a smaller change is lost in a meter's noise
_DETOUR_S = 3600.0  # after this, an earlier detour no longer counts


def rises_pu(request: Request) -> Floats:
    """By meter."""
    meters, name, write = request.readings.meters, request.name, request.write
    if request.kind is Kind.MOVE:
        return meters.rises_pu(name) * (request.move.to_setting - request.move.from_setting)
    if request.kind is not Kind.SETPOINT:
        return np.zeros(len(meters.names))
    last = request.device.outputs.get(Quantity.SETPOINT)
    change_pu = write.value - (last.wanted if last else request.settings.relays[name].nominal_pu)
    step_pu = np.abs(meters.rises_pu(name))  # the relay makes one step at a time
    return np.clip(meters.per_setpoint(name) * change_pu, -step_pu, step_pu)


def worsening_pu(request: Request) -> Floats:
    """By meter. The moves of one cycle add up, and none counts on another that may fail."""
    meters, own_pu = request.readings.meters, rises_pu(request)
    all_pu = np.array([own_pu, *map(rises_pu, request.passed)])
    worst_pu = np.zeros(len(own_pu))
    for sign, limits_pu in ((1, meters.highest_pu), (-1, meters.lowest_pu)):
        added_pu = (sign * all_pu).clip(min=0).sum(axis=0)
        beyond_pu = sign * (meters.readings_pu - limits_pu) + added_pu
        is_worsened = (beyond_pu > METER_ERROR_PU) & (sign * own_pu > LEAST_PU / 10)
        worst_pu = np.maximum(worst_pu, np.where(is_worsened, np.minimum(added_pu, beyond_pu), 0))
    return worst_pu


def is_detour(request: Request) -> bool:
    return request.kind is Kind.MOVE and request.move.reason is Reason.DETOUR


def earlier_detours_pu(request: Request) -> Floats:
    """By meter."""
    known, now_s = request.state.site.excursions, request.now_s
    lasting = {name: e.worsened_pu for name, e in known.items() if now_s - e.at_s < _DETOUR_S}
    return np.array([lasting.get(name, 0.0) for name in request.readings.meters.names])


def excursions_after(moves: list[Request]) -> dict[str, Excursion]:
    """A detour adds to them, and any move that eases the violation pays them back."""
    first, meters = moves[0], moves[0].readings.meters
    earlier_pu, middle_pu = earlier_detours_pu(first), meters.lowest_pu / 2 + meters.highest_pu / 2
    added_pu = np.max([worsening_pu(each) * is_detour(each) for each in moves], axis=0)
    inward = np.nan_to_num(np.sign(middle_pu - meters.readings_pu))
    eased_pu = np.sum([(inward * rises_pu(each)).clip(min=0) for each in moves], axis=0)
    total_pu, known = earlier_pu + added_pu - eased_pu, first.state.site.excursions
    return {
        name: Excursion(float(total_pu[k]), known[name].at_s if earlier_pu[k] else first.now_s)
        for k, name in enumerate(meters.names)
        if total_pu[k] > 0
    }
