"""Reads a model in any format. The large libraries stay in a child process."""

import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from vvcd.errors import InputError, Problem, VvcdError
from vvcd.formats.files import check_file
from vvcd.formats.matpower.conversion import convert_case
from vvcd.formats.matpower.parsing import load_case
from vvcd.formats.recognition import format_of
from vvcd.network.model import Network
from vvcd.processes import child_environment

TIME_LIMIT_S = 300


def read_network(path: Path) -> Network:
    if check_file(path) == 0:
        raise InputError(Problem(str(path), "the file is empty"))
    kind = format_of(path)
    if kind == "MATPOWER":
        return convert_case(load_case(path), str(path))
    return _read_in_child(path, kind)


def _read_in_child(path: Path, kind: str) -> Network:
    try:
        with tempfile.TemporaryDirectory(prefix="vvcd-") as scratch:
            child = subprocess.run(
                [sys.executable, "-P", "-m", "vvcd.formats.child", kind, path.absolute(), path],
                cwd=scratch,
                env=child_environment(scratch),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIME_LIMIT_S,
            )
    except subprocess.TimeoutExpired:
        cause = f"{kind} had not loaded the model after {TIME_LIMIT_S} s"
        remedy = "take any long study out of the model"
        raise InputError(Problem(str(path), cause, remedy=remedy)) from None
    except OSError as error:
        raise VvcdError(f"{path}: the {kind} reader could not be started: {error}") from error
    if child.returncode or not child.stdout:
        raise VvcdError(f"{path}: the {kind} reader stopped: {_last_words(child)}")
    answer = pickle.loads(child.stdout)
    if isinstance(answer, VvcdError):
        raise answer
    return answer


def _last_words(child: subprocess.CompletedProcess[bytes]) -> str:
    if child.returncode < 0:
        return signal.strsignal(-child.returncode) or f"signal {-child.returncode}"
    lines = child.stderr.decode(errors="replace").strip().splitlines()
    return lines[-1] if lines else f"exit status {child.returncode}"
