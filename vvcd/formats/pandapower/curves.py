"""pandapower's characteristic objects, rebuilt from their points alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator, interp1d

Curve = Callable[[float], Any]  # gives a numpy number


def rebuilt_curve(kind: str, saved: dict[str, Any]) -> Curve | None:
    """`kind` is the name of its class. None for any other class."""
    if kind == "Characteristic":
        return partial(np.interp, xp=saved["x_vals"], fp=saved["y_vals"])
    if kind == "SplineCharacteristic":
        return _spline(saved)
    return None


def _spline(saved: dict[str, Any]) -> Curve:
    x, y = saved["x_vals"], saved["y_vals"]
    # Early releases kept the options beside the points.
    options = saved.get("kwargs", saved)
    if saved.get("interpolator_kind") == "Pchip":
        return PchipInterpolator(x, y, extrapolate=options.get("extrapolate"))
    beyond = options.get("fill_value", "extrapolate")
    beyond = tuple(beyond) if isinstance(beyond, list) else beyond
    return interp1d(x, y, options.get("kind", "quadratic"), bounds_error=False, fill_value=beyond)
