"""Handing files to mdtraj, which prints as it reads, takes few packed files, and fails with any exception."""

import ctypes
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import mdtraj

from ..._common.errors import InputError
from ..sources import brief, endings, open_unpacked

_EXTRAS = {".h5": "tables", ".hdf5": "tables", ".lh5": "tables", ".gsd": "gsd"}
_LIBC = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
_LOCK = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the process's output and Python's warnings. Keep the block to the library's call."""
    with _LOCK, warnings.catch_warnings(action="ignore"), open(os.devnull, "wb") as nowhere:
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


@contextmanager
def reading(path: Path, problem: str) -> Iterator[None]:
    ending = endings.unpacked_ending(path)
    module = _EXTRAS.get(ending)
    if module and importlib.util.find_spec(module) is None:
        raise InputError(f"{path}: this format needs another package: pip install {module}")
    if ending in endings.MMCIF and not hasattr(mdtraj.Trajectory, "save_cif"):  # 1.10 loses insertion codes
        raise InputError(f"{path}: this format needs mdtraj 1.11 or later")
    if ending in endings.NETCDF and importlib.util.find_spec("netCDF4") is None:
        problem += " (one that is only cut short reads after pip install netCDF4)"
    try:
        with quiet():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path}: {problem}: {brief(error)}") from error


@contextmanager
def scratch_file(name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="deepgenmsm-") as folder:
        yield Path(folder, name)


@contextmanager
def unpacked(path: Path, kind: str) -> Iterator[str]:
    """Yield the name of an unpacked copy, or of the file itself if it is not packed."""
    if path.suffix.lower() not in endings.PACKED:
        yield str(path)
        return
    with scratch_file(f"plain{kind}") as plain:
        with reading(path, "can't be unpacked"), open_unpacked(path) as packed, open(plain, "wb") as copy:
            shutil.copyfileobj(packed, copy)
        yield str(plain)
