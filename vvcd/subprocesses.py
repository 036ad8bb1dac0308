"""Internal. Runs a module's `main` in a process of its own.

Importing NumPy and SciPy again is a third of a short command. So the process is forked where that
is safe, which is while this one has a single thread, and else started anew.
"""

import gc
import os
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import IO, NoReturn

from vvcd.processes import child_environment

_THREADS = Path("/proc/self/task")


def run_module(
    module: str, arguments: list[str], scratch: str, unloaded: Collection[str]
) -> subprocess.CompletedProcess[bytes]:
    """In the scratch folder, and with none of the `unloaded` modules imported yet."""
    command = [sys.executable, "-P", "-m", module, *arguments]
    is_alone = _THREADS.is_dir() and len(list(_THREADS.iterdir())) == 1
    if not is_alone or any(name in sys.modules for name in unloaded):
        environment = child_environment(scratch)
        return subprocess.run(
            command, cwd=scratch, env=environment, stdin=subprocess.DEVNULL, capture_output=True
        )
    with tempfile.TemporaryFile(dir=scratch) as out, tempfile.TemporaryFile(dir=scratch) as errors:
        if (pid := os.fork()) == 0:
            _become(module, arguments, scratch, out, errors)
        status = _wait_for(pid)
        out.seek(0)
        errors.seek(0)
        return subprocess.CompletedProcess(command, status, out.read(), errors.read())


def _become(
    module: str, arguments: list[str], scratch: str, out: IO[bytes], errors: IO[bytes]
) -> NoReturn:
    """Sheds the parent's signal handlers and files, and never returns into its code."""
    status = 1
    try:
        gc.disable()  # the parent's garbage would close files that are no longer its own
        signal.set_wakeup_fd(-1)
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        files = (os.open(os.devnull, os.O_RDONLY), out.fileno(), errors.fileno())
        for standard, file in enumerate([os.dup(each) for each in files]):
            os.dup2(file, standard)
        os.closerange(3, max(int(each.name) for each in Path("/proc/self/fd").iterdir()) + 1)
        sys.stdout = sys.stderr = open(2, "w", buffering=1, closefd=False)  # noqa: SIM115
        os.environ.update(child_environment(scratch))
        sys.path[:] = os.environ["PYTHONPATH"].split(os.pathsep)
        os.chdir(scratch)
        tempfile.tempdir = scratch
        import_module(module).main(*arguments)
        status = 0
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _wait_for(pid: int) -> int:
    try:
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    except (KeyboardInterrupt, SystemExit):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        raise
