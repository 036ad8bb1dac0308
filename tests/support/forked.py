"""Commands and models' readers, forked from a process that has already imported their libraries.

Those take up to three seconds, for each of hundreds of processes. The demo, the tutorial, the
service's tests and all short commands start theirs as a user does.
"""

import multiprocessing.forkserver
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from vvcd import subprocesses
from vvcd.formats import reading

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *(f"vvcd.{name}" for name in ("cli.main", "daemon.main", "daemon.service")),
        *(f"vvcsim.{name}" for name in ("cli", "serving.server", "plants.balanced")),
        *(f"vvcd.formats.{name}.conversion" for name in ("opendss", "pandapower")),
    ]
)


def start_server():
    """Before any test changes the environment, which it would inherit."""
    multiprocessing.forkserver.ensure_running()


def run_module(module, arguments, scratch, unloaded):
    """In place of `subprocesses.run_module`."""
    outputs = Path(scratch, "forked.out"), Path(scratch, "forked.errors")
    process = _CONTEXT.Process(target=_become, args=(module, arguments, scratch, outputs))
    process.start()
    process.join()
    return subprocess.CompletedProcess(module, process.exitcode, *map(Path.read_bytes, outputs))


def _become(module, arguments, scratch, outputs):
    subprocesses._become(module, arguments, scratch, *(each.open("wb") for each in outputs))


class ForkedCommand:
    """As much of `subprocess.Popen` as the tests need."""

    def __init__(self, log_path, *line):
        log_path.write_text("")
        self._process = _CONTEXT.Process(target=_run, args=(log_path, [*map(str, line)]))
        self._process.start()
        self.terminate, self.kill = self._process.terminate, self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self._process.name, timeout)
        return self.returncode

    def send_signal(self, number):
        os.kill(self._process.pid, number)


def _run(log_path, line):
    with log_path.open("a") as log:
        for standard in (1, 2):
            os.dup2(log.fileno(), standard)
    reading._ENGINES = ()  # they are only imported here
    sys.argv = line
    import_module(f"{line[0]}.__main__").main()
