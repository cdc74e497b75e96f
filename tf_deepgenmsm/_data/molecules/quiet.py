"""Keeps what mdtraj's C readers print off the terminal."""

import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LIBC = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_LOCK = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the process's output and Python's warnings. Keep the block to the library's call."""
    with _LOCK, warnings.catch_warnings(), open(os.devnull, "wb") as nowhere:
        warnings.simplefilter("ignore")
        _flush()
        saved = {}
        try:
            for descriptor in (1, 2):
                with suppress(OSError):
                    saved[descriptor] = os.dup(descriptor)
                    os.dup2(nowhere.fileno(), descriptor)
            yield
        finally:
            _flush()
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    _LIBC.fflush(None)
