"""Internal. The environment of a command's process, and of those that it starts."""

import os
import sys
from pathlib import Path

# At these sizes more BLAS threads only wait for each other.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def default_to_one_thread() -> None:
    """Before NumPy is imported."""
    for variable, count in _ONE_THREAD.items():
        os.environ.setdefault(variable, count)


def child_environment(scratch: str) -> dict[str, str]:
    """It finds the same modules as this process, and keeps its files in the scratch folder."""
    modules = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path if entry)
    return {**os.environ, **_ONE_THREAD, "PYTHONPATH": modules, "TMPDIR": scratch}
