"""Keeping Python's garbage collector off the objects that importing TensorFlow leaves."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def sparing_old_objects() -> Iterator[None]:
    """Inside, only new objects are searched for garbage. Each search of them all takes a third of a second.

    This does nothing if the program has frozen objects of its own.
    """
    if gc.get_freeze_count():
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
