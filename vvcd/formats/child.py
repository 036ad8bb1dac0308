"""The process that reads one model, and sends back the network or the error."""

import gc
import os
import pickle
import signal
import sys
import warnings
from dataclasses import replace
from pathlib import Path

from vvcd.errors import InputError, Problem, VvcdError
from vvcd.network.model import Network


def main(kind: str, location: str, shown_as: str, time_limit_s: str) -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(int(time_limit_s))  # ends a hang even if the parent has gone
    gc.disable()  # all that is built here is kept, so collecting only costs time
    warnings.simplefilter("ignore")
    with os.fdopen(os.dup(1), "wb") as to_parent:
        os.dup2(2, 1)  # the libraries print
        pickle.dump(_answer(kind, Path(location), shown_as), to_parent)
    os._exit(0)  # taking the libraries down would take a tenth of the time


def _answer(kind: str, path: Path, shown_as: str) -> Network | VvcdError:
    try:
        return _read(kind, path, shown_as)
    except InputError as error:
        return InputError(
            *(replace(p, file=shown_as) if p.file == str(path) else p for p in error.problems)
        )
    except VvcdError as error:
        return error
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"this is not a sound {kind} model ({type(error).__name__}: {error})"
        return InputError(Problem(shown_as, cause, remedy=f"check that it solves in {kind}"))


def _read(kind: str, path: Path, shown_as: str) -> Network:
    # The engines would import these if they are installed: matplotlib's font cache takes seconds.
    sys.modules["matplotlib"] = None  # type: ignore[assignment]
    if kind == "OpenDSS":
        sys.modules["pandas"] = None  # type: ignore[assignment]
        from vvcd.formats.opendss.conversion import read_script

        return read_script(path, shown_as)

    from vvcd.formats.pandapower.conversion import convert_net
    from vvcd.formats.pandapower.loading import load_net

    return convert_net(load_net(path, to_convert=True), shown_as)


if __name__ == "__main__":
    main(*sys.argv[1:])
