"""Internal. Imports make millions of objects that stay, and looking them over for garbage takes a
fifth of a short run."""

import atexit
import gc

_USUAL, _OBJECTS_PER_COLLECTION = gc.get_threshold(), 50_000


def collect_rarely() -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def collect_as_usual() -> None:
    """Before long work, in which a few objects of garbage may hold large arrays."""
    gc.set_threshold(*_USUAL)
