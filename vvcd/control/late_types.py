"""The types of `memory`, imported only when needed: `vvcd pause` must not wait for numpy."""

from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import PlainSerializer, PlainValidator, TypeAdapter


@cache
def _adapter(name: str) -> TypeAdapter:
    from vvcd.control import memory

    return TypeAdapter(getattr(memory, name))


def _late(name: str) -> Any:
    return Annotated[
        Any,
        PlainValidator(lambda stored: _adapter(name).validate_python(stored)),
        PlainSerializer(lambda value: _adapter(name).dump_python(value, mode="json")),
    ]


if TYPE_CHECKING:
    from vvcd.control.memory import NetworkMemory, PointMemory
else:
    NetworkMemory, PointMemory = _late("NetworkMemory"), _late("PointMemory")

__all__ = ["NetworkMemory", "PointMemory"]
