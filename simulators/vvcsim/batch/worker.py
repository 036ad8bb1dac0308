"""The process that runs spans, and its caller's end. They talk in pickles, over its own pipes.

It is a process under Dask too: an engine that crashes then takes no worker with it, and a worker's
threads don't wait for each other.
"""

import os
import pickle
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import IO, Any

import vvcd
import vvcsim
from vvcd.errors import VvcdError
from vvcd.processes import child_environment

_IDLE_S = 60  # after which it ends, so that none stays behind on a cluster
_ATTEMPTS = 3


@cache
def code_identity() -> bytes:
    """Spans from different code must not be joined, whatever its version says."""
    folders = (Path(str(each.__file__)).parent for each in (vvcd, vvcsim))
    sources = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return sha256(b"".join(path.read_bytes() for path in sources)).digest()


class Worker:
    """For one thread. Its process starts when there is work, and again if it is lost."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_stopped = False

    def run(self, job: bytes, progress: Callable[[str, float], None]) -> bytes:
        """From a pickled parcel and span, to the pickled outcome."""
        for _ in range(_ATTEMPTS):
            process = self._started()
            assert process.stdin and process.stdout
            try:
                _send(process.stdin, job)
                while isinstance(answer := pickle.load(process.stdout), tuple):
                    progress(*answer)
            except (EOFError, OSError, pickle.UnpicklingError):
                status = self._end()
                continue
            if isinstance(answer, VvcdError):
                raise answer
            return bytes(answer)
        why = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        raise VvcdError(f"its worker was lost {_ATTEMPTS} times ({why}); is there enough memory?")

    def stop(self) -> None:
        """For good, and from any thread."""
        self._is_stopped = True
        if process := self._process:
            process.kill()

    def close(self) -> None:
        """Once no thread uses it."""
        if self._process:
            self._end()

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process and self._process.poll() is not None:
            self._end()
        if self._process is None:
            self._scratch = tempfile.mkdtemp(prefix="vvcd-")
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=child_environment(self._scratch),
                process_group=0,  # Ctrl-C is for the caller
            )
        if self._is_stopped:
            raise VvcdError("the study was stopped")
        return self._process

    def _end(self) -> int:
        process, self._process = self._process, None
        assert process
        process.kill()
        with suppress(OSError), process:  # closes its pipes
            pass
        shutil.rmtree(self._scratch, ignore_errors=True)
        return process.wait()


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _answer(job: bytes, to_caller: IO[bytes]) -> bytes | VvcdError:
    try:
        parcel, span = pickle.loads(job)
        with parcel.unpacked() as (site, scenario):
            return pickle.dumps(span.run(site, scenario, lambda *news: _send(to_caller, news)))
    except VvcdError as error:
        return error
    except BrokenPipeError:
        raise
    except Exception as error:  # the other sites go on
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return VvcdError(f"the study failed in {where}: {type(error).__name__}: {error}")


def _serve(scratch: str) -> None:
    jobs, to_caller = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the libraries print
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):  # the caller has gone
        while select.select([jobs], [], [], _IDLE_S)[0]:
            _send(to_caller, _answer(pickle.load(jobs), to_caller))
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1])
