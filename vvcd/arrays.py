"""Internal. Names for the array types, and a grouped sum."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array; scipy ships no types


def sums_by(index: Ints, terms: Floats, size: int) -> Floats:
    return np.bincount(index, terms, size).astype(float, copy=False)
