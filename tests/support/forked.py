"""`vvcsim` in a process of its own, forked from one that has already imported its libraries.

Those take three seconds, for each of some fifty simulators. The daemon is always started as a user
starts it, and so is the simulator in the demo and the tutorial.
"""

import multiprocessing
import os
import subprocess
import sys

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["vvcsim.cli", "vvcsim.serving.server", "vvcsim.plants.balanced"])


class ForkedSimulator:
    """As much of `subprocess.Popen` as the tests need."""

    def __init__(self, arguments, log_path):
        self._process = _CONTEXT.Process(target=_run, args=([*map(str, arguments)], log_path))
        self._process.start()
        self.terminate, self.kill = self._process.terminate, self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout_s):
        self._process.join(timeout_s)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("vvcsim", timeout_s)

    def send_signal(self, number):
        os.kill(self._process.pid, number)


def _run(arguments, log_path):
    from vvcsim.__main__ import main

    with log_path.open("a") as log:
        for standard in (1, 2):
            os.dup2(log.fileno(), standard)
    sys.argv = ["vvcsim", *arguments]
    main()
