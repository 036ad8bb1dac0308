"""Commands and models' readers, forked from a process that has already imported their libraries.

Those take up to three seconds, for each of hundreds of processes. The demo, the tutorial and
the tests of signals and of the service start theirs as a user does.
"""

import multiprocessing.forkserver
import os
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from vvcd import subprocesses
from vvcd.formats import reading

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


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


def run_command(line, timeout_s):
    """In place of `subprocess.run`."""
    with tempfile.TemporaryDirectory() as scratch:
        out, errors = Path(scratch, "out"), Path(scratch, "errors")
        process = ForkedCommand(out, *line, errors_path=errors)
        try:
            status = process.wait(timeout_s)
        finally:
            process.kill()
        return subprocess.CompletedProcess(line, status, out.read_text(), errors.read_text())


class ForkedCommand:
    """As much of `subprocess.Popen` as the tests need. `prepare` is called in the new process."""

    def __init__(self, log_path, *line, errors_path=None, prepare=None):
        log_path.write_text("")
        outputs = log_path, errors_path or log_path
        arguments = outputs, [*map(str, line)], dict(os.environ), prepare
        self._process = _CONTEXT.Process(target=_run, args=arguments)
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


def _run(outputs, line, environment, prepare):
    for standard, path in enumerate(outputs, 1):
        with path.open("a") as file:
            os.dup2(file.fileno(), standard)
    os.environ.clear()
    os.environ.update(environment)
    reading._ENGINES = ()  # they are only imported here
    if prepare:
        prepare()
    sys.argv = line
    import_module(f"{line[0]}.__main__").main()
