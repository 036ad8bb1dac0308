"""What of a script may reach the engine: what builds or solves a circuit, and no more."""

from collections.abc import Callable, Iterator, Sequence

from vvcd.formats.opendss.engine import option_names, property_names
from vvcd.formats.opendss.syntax import Parameter, spelt_out, split
from vvcd.formats.refusals import RefusalError

Stage = Callable[[str, bool], str]  # from a file's name, and whether it is text, to its copy's

EDITS = frozenset({"new", "edit", "batchedit"})
CONTINUATIONS = frozenset({"more", "m", "~"})
# Commands that are in none of these sets only report, draw or write, and are skipped.
PASSED = frozenset(
    {
        *("clear", "clearall", "select", "enable", "disable", "open", "close", "reset", "next"),
        *("calcvoltagebases", "setkvbase", "buildy", "init", "makebuslist", "reprocessbuses"),
        *("allocateloads", "reconductor", "setloadandgenkv", "setbusxy", "interpolate", "remove"),
        *("reduce", "updatestorage", "finishtimestep", "_initsnap", "_solvenocontrol"),
        *("_samplecontrols", "_docontrolactions", "_solvedirect", "_solvepflow", "sample"),
    }
)
SKIPPED_WITH_WARNING = {
    "doscmd": ("DOScmd", "not run, because a model may run no command"),
    "makeposseq": ("MakePosSeq", "not run; the circuit keeps all its phases"),
    "obfuscate": ("Obfuscate", "not run; the elements keep their names"),
    "capacity": ("Capacity", "not run, because it is a study; the loads keep their size"),
}
_SKIPPED_OPTIONS = frozenset(
    {
        *("editor", "tracecontrol", "demandinterval", "diverbose", "casename", "log", "recorder"),
        *("overloadreport", "voltexceptionreport", "showexport", "querylog", "registryupdate"),
        *("dssvisualizationtool", "showreports", "activeactor", "cpu", "parallel"),
    }
)
_LIBRARIES = frozenset({"usermodel", "shaftmodel", "dynadll"})
_IS_TEXT = {"file": True, "csvfile": True, "pqcsvfile": True, "sngfile": False, "dblfile": False}
_CLASSES_WITH_FILES = frozenset(
    {
        *("generator", "pvsystem", "storage", "capcontrol", "regcontrol", "indmach012", "relay"),
        *("loadshape", "tshape", "priceshape", "xycurve", "growthshape", "spectrum"),
        *("monitor", "energymeter"),
    }
)


def screened_properties(kind: str, given: Sequence[Parameter], stage: Stage) -> list[Parameter]:
    """With copies in place of the files that they read, and without those that write."""
    if kind not in _CLASSES_WITH_FILES:
        return [_with_staged_array(parameter, stage) for parameter in given]
    kept = []
    for parameter in _by_full_name(given, property_names(kind), f"a property of {kind}"):
        name, value = parameter.name, parameter.value.strip().lower()
        if name in _LIBRARIES and value not in ("", "none"):
            cause = f"the {name} of this {kind} is a program library, and a model may run none"
            raise RefusalError(cause, "use one of the built-in models")
        if name in _IS_TEXT and value:
            kept.append(Parameter(name, stage(parameter.value, _IS_TEXT[name])))
        elif not _writes(kind, name, value):
            kept.append(_with_staged_array(parameter, stage))
    return kept


def screened_options(given: Sequence[Parameter], stage: Stage) -> list[Parameter]:
    options = _by_full_name(given, option_names(), "an option")
    return [
        _with_staged_array(each, stage) for each in options if each.name not in _SKIPPED_OPTIONS
    ]


def _writes(kind: str, name: str, value: str) -> bool:
    if name == "action" and kind != "relay":
        return not value.startswith(("n", "r", "a"))  # normalise, reduce, allocate
    return name == "debugtrace"


def _by_full_name(
    given: Sequence[Parameter], names: Sequence[str], what: str
) -> Iterator[Parameter]:
    """A parameter with no name follows the one before it."""
    position = -1
    for parameter in given:
        if not parameter.name and not parameter.value:
            return
        following = names[position + 1] if position + 1 < len(names) else None
        name = spelt_out(parameter.name, names) if parameter.name else following
        if name is None:
            raise RefusalError(f"{(parameter.name or parameter.value)[:60]!r} is not {what}")
        position = names.index(name)
        yield Parameter(name, parameter.token)


def _with_staged_array(parameter: Parameter, stage: Stage) -> Parameter:
    """An array may come from a file, as in `mult=(file=day.csv, column=2)`."""
    if "=" not in parameter.token or not (inner := split(parameter.value)):
        return parameter
    source = spelt_out(inner[0].name, ("file", "dblfile", "sngfile"))
    if source is None:
        return parameter
    others = "".join(f" {each.name}={each.value}" for each in inner[1:])
    return Parameter(
        parameter.name, f"({source}={stage(inner[0].value, _IS_TEXT[source])}{others})"
    )
