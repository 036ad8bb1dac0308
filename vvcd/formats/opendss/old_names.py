"""Properties that OpenDSS has renamed, and that the engine takes only by their new names."""

from collections.abc import Sequence

from vvcd.formats.opendss.syntax import Parameter
from vvcd.formats.refusals import Cautions

_NEW_NAMES = {
    "invcontrol": {"vv_refreactivepower": "refreactivepower"},
    "pvsystem": {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"},
}


def with_new_names(kind: str, given: Sequence[Parameter], cautions: Cautions) -> list[Parameter]:
    new_names = _NEW_NAMES.get(kind, {})
    for name, _ in given:
        if name in new_names:
            cautions.add(name, f"an old name in {kind}, read as {new_names[name]}")
    return [Parameter(new_names.get(name, name), token) for name, token in given]
