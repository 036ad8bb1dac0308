"""SciPy imports all of NumPy's subpackages. Two that it doesn't use are a tenth of a short run."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

_SELDOM_USED = ("f2py", "testing")


def defer_numpys_tools() -> None:
    """Until something uses them. It only helps before SciPy is imported."""
    import numpy

    for short_name in _SELDOM_USED:
        name = f"numpy.{short_name}"
        if name not in sys.modules and (spec := find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, short_name, module)
