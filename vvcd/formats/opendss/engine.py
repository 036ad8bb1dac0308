"""A fresh OpenDSS engine, and what it knows of its own language."""

from contextlib import suppress
from functools import cache
from typing import Any

import opendssdirect

EngineError = opendssdirect.DSSException
CONTROLS_UNSETTLED, REDEFINED = 485, 266  # the engine's numbers for these errors


def new_engine() -> Any:
    opendssdirect.Basic.AllowChangeDir(False)  # or making a context changes the working folder
    dss = opendssdirect.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowForms(False)
    return dss


def message_of(error: Exception) -> str:
    text = str(error.args[-1]).split("Error Description:")[-1].split("Probable Cause:")[0]
    return " ".join(text.split())[:300]


@cache
def command_names() -> tuple[str, ...]:
    executive = opendssdirect.Executive
    return tuple(executive.Command(k + 1).lower() for k in range(executive.NumCommands()))


@cache
def option_names() -> tuple[str, ...]:
    executive = opendssdirect.Executive
    return tuple(executive.Option(k + 1).lower() for k in range(executive.NumOptions()))


@cache
def property_names(kind: str) -> tuple[str, ...]:
    """In the order that they have when given by position."""
    dss = _sample_engine()
    dss.Text.Commands(["clear", "new circuit.sample"])
    with suppress(EngineError):  # a control objects to having nothing to control
        dss.Text.Command(f"new {kind}.sample")
    return tuple(name.lower() for name in dss.Element.AllPropertyNames())


@cache
def _sample_engine() -> Any:
    return new_engine()
