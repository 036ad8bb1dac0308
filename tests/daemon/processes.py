"""The daemon as a process, watched through its log."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

from tests.support.commands import command_line, wait_until
from tests.support.forked import ForkedCommand


class Daemon:
    def __init__(self, site, launcher=(), **environment):
        self._log = site.with_name("daemon.log")
        if not (launcher or environment):
            self.process = ForkedCommand(self._log, "vvcd", "run", site)
            return
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, *command_line("vvcd", "run", site)],
                stderr=log,
                env=os.environ | environment,
            )

    def lines(self, event=None):
        """Fails on anything that is not JSON: a traceback, or a library's own line."""
        whole_lines = self._log.read_text().split("\n")[:-1]
        assert all(line.startswith("{") for line in whole_lines), "\n".join(whole_lines)
        return [line for line in map(json.loads, whole_lines) if event in (None, line["event"])]

    def wait_for(self, event, wanted=lambda line: True, after=0):
        """The first such line, leaving out that event's first few."""

        def found():
            is_running = self.process.poll() is None
            line = next(filter(wanted, self.lines(event)[after:]), None)
            assert line or is_running, f"the daemon ended: {self.lines()[-3:]}"
            return line

        try:
            return wait_until(found, f"a matching {event!r} line")
        except AssertionError as error:
            error.add_note(f"the log ends with {self.lines()[-3:]}")
            raise

    def next_cycle(self, wanted=lambda line: True):
        return self.wait_for("cycle", wanted, after=len(self.lines("cycle")))

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(timeout=60)


@contextmanager
def running_daemon(site, launcher=(), **environment):
    daemon = Daemon(site, launcher, **environment)
    try:
        yield daemon
    finally:
        daemon.process.kill()
        daemon.process.wait()
