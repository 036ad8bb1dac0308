"""A real Dask scheduler and its workers, on loopback."""

import subprocess
from contextlib import ExitStack, contextmanager

from tests.support.commands import command_line, free_port

ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def cluster(folder, workers=2):
    """Gives its address, and the workers' processes."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        log = stack.enter_context((folder / "dask.log").open("w"))

        def start(*arguments):
            line = command_line("dask", *arguments, *ON_LOOPBACK)
            process = subprocess.Popen(line, cwd=folder, stdout=log, stderr=log)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", port)
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", folder)
        yield address, [start("worker", address, *options) for _ in range(workers)]
