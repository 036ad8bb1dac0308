"""Internal. Names for the array types, and quick forms of what each cycle does many times."""

from base64 import b64decode, b64encode
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_DENSE_ENTRIES = 4000


class _Storable:
    """Lets pydantic keep an array in JSON, bit for bit, as `type:shape:base64`."""

    def __get_pydantic_core_schema__(self, *_: object) -> Any:
        from pydantic_core import core_schema  # `vvcd flow` never needs it

        as_text = core_schema.plain_serializer_function_ser_schema(self._encode)
        return core_schema.no_info_plain_validator_function(self._decode, serialization=as_text)

    @staticmethod
    def _encode(array: np.ndarray) -> str:
        shape = ",".join(map(str, array.shape))
        return f"{array.dtype.str}:{shape}:{b64encode(array.tobytes()).decode()}"

    @staticmethod
    def _decode(text: object) -> np.ndarray:
        kind, shape, content = str(text).split(":")
        try:
            flat = np.frombuffer(b64decode(content), kind)
        except TypeError as error:
            raise ValueError(error) from None
        return flat.reshape([int(size) for size in shape.split(",")]).copy()


Floats: TypeAlias = Annotated[NDArray[np.floating[Any]], _Storable()]
Complexes: TypeAlias = Annotated[NDArray[np.complexfloating[Any, Any]], _Storable()]
Ints: TypeAlias = Annotated[NDArray[np.integer[Any]], _Storable()]
Bools: TypeAlias = Annotated[NDArray[np.bool_], _Storable()]
Sparse: TypeAlias = Any  # a scipy.sparse array; scipy ships no types


def sums_by(index: Ints, terms: Floats, size: int) -> Floats:
    return np.bincount(index, terms, size).astype(float, copy=False)


def for_products(matrix: Sparse) -> Any:
    """Dense if it is small: scipy's checks then take longer than the product."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES else matrix


def zero_for_nan(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
