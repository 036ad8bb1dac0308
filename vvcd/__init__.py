"""Volt/VAr control for distribution networks.

The names in `__all__` are the public Python interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from vvcd.errors import ConvergenceError, InputError, VvcdError

if TYPE_CHECKING:
    from vvcd.api import Network, PowerFlow, Solution, State, optimise, power_flow, read_network

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "Network",
    "PowerFlow",
    "Solution",
    "State",
    "VvcdError",
    "optimise",
    "power_flow",
    "read_network",
]


def __getattr__(name: str) -> Any:
    # On first use, so that `vvcd --help` and `vvcd status` load no numerical library.
    if name not in __all__:
        raise AttributeError(f"module 'vvcd' has no attribute {name!r}")
    from vvcd import api

    return getattr(api, name)
