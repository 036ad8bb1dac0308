"""Reads a model in any format. The large libraries stay in a child process."""

import pickle
import signal
import subprocess
import tempfile
from pathlib import Path

from vvcd.errors import InputError, Problem, VvcdError
from vvcd.formats.files import check_file
from vvcd.formats.matpower.conversion import convert_case
from vvcd.formats.matpower.parsing import load_case
from vvcd.formats.recognition import format_of
from vvcd.network.model import Network
from vvcd.subprocesses import run_module

TIME_LIMIT_S = 300
_ENGINES = ("dss", "pandas")  # a reader must not start from their state in this process


def read_network(path: Path) -> Network:
    if check_file(path) == 0:
        raise InputError(Problem(str(path), "the file is empty"))
    kind = format_of(path)
    if kind == "MATPOWER":
        return convert_case(load_case(path), str(path))
    return _read_in_child(path, kind)


def _read_in_child(path: Path, kind: str) -> Network:
    arguments = [kind, str(path.absolute()), str(path), str(TIME_LIMIT_S)]
    try:
        with tempfile.TemporaryDirectory(prefix="vvcd-") as scratch:
            child = run_module("vvcd.formats.child", arguments, scratch, _ENGINES)
    except OSError as error:
        raise VvcdError(f"{path}: the {kind} reader could not be started: {error}") from error
    if child.returncode == -signal.SIGALRM:
        cause = f"{kind} had not loaded the model after {TIME_LIMIT_S} s"
        raise InputError(Problem(str(path), cause, remedy="take any long study out of the model"))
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
