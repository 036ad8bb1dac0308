"""OpenDSS's models of loads and generators, as voltage laws."""

from collections.abc import Sequence
from dataclasses import replace

from vvcd.formats.refusals import RefusalError
from vvcd.network.laws import CONSTANT_IMPEDANCE, Curve, VoltageLaw

FIXED_KVAR_LOADS = (6, 7)  # the load multiplier leaves their kvar alone
_NEAR_ZERO_PU = 1e-3


def load_law(
    model: int,
    band_pu: tuple[float, float, float],
    exponents: Sequence[float],
    zipv: Sequence[float],
) -> VoltageLaw:
    """`band_pu` is vlowpu, vminpu and vmaxpu. Outside the last two, most models are as model 1."""
    low, least, most = band_pu
    if model == 2 or most <= 0:
        return CONSTANT_IMPEDANCE
    least = max(least, low, _NEAR_ZERO_PU)
    power = _polynomial(0, 0, 1, least, most)
    impedance = _polynomial(1, 0, 0, least, most)
    cutoff_pu = 0.0
    match model:
        case 1:
            curves = [power, power]
        case 3:
            curves = [power, replace(power, impedance=1, power=0)]
        case 4:
            curves = [replace(power, exponent=exponent) for exponent in exponents]
        case 5:
            curves = [_polynomial(0, 1, 0, least, most)] * 2
        case 6 | 7:
            reactive = replace(impedance, impedance=0, power=1) if model == 6 else impedance
            curves = [replace(power, below=1 / least**2), reactive]
        case 8 if len(zipv) == 7:
            curves = [_polynomial(zipv[k], zipv[k + 1], zipv[k + 2], least, most) for k in (0, 3)]
            cutoff_pu = zipv[6]
        case _:
            raise RefusalError(f"its model, {model}, is not supported or lacks its data")
    return VoltageLaw(curves[0], curves[1], low, least, most, cutoff_pu)


def plant_law(
    model: int, band_pu: tuple[float, float], is_current_limited: bool, is_one_delta_leg: bool
) -> VoltageLaw:
    """For a Generator, PVSystem or Storage, by a Generator's model numbers."""
    # Where it is an impedance, the engine gives a lone delta leg a third of its admittance.
    share = 1 / 3 if is_one_delta_leg else 1.0
    least, most = max(band_pu[0], 2 * _NEAR_ZERO_PU), band_pu[1]
    impedance = Curve(impedance=share, power=0, above=share, below=share)
    if model == 2 or most <= 0:
        return VoltageLaw(impedance, impedance)
    if is_current_limited:
        limited = Curve(below=1 / least / _NEAR_ZERO_PU, current_at_min=1 / least)
        return VoltageLaw(limited, limited, _NEAR_ZERO_PU, least)
    power = Curve(above=share / most**2, below=share / least**2)
    reactive = {1: power, 4: Curve(above=share, below=share), 5: impedance}[model]
    return VoltageLaw(power, reactive, least, least, most)


def _polynomial(impedance: float, current: float, power: float, least: float, most: float) -> Curve:
    """It meets the pieces outside its band with no jump."""
    return Curve(
        impedance,
        current,
        power,
        above=impedance + current / most + power / most**2,
        below=impedance + current + power,
        current_at_min=impedance * least + current + power / least,
    )
