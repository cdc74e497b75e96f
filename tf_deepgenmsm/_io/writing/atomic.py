"""Writing outputs whole or not at all, and never over an input.

They are written in a hidden folder. A job holds its lock, which the system lifts however the job ends. Once
it has the lock, it makes a folder in there that is named for its machine. What killed jobs left is cleared.
"""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..._common.errors import InputError
from ..input_files import forget_output, is_input, note_output
from ..sources import PathLike
from .stops import Stops

_PREFIX = ".part-"
_NAME = re.compile(r"\.part-[0-9a-f]{8}(-.+)?")  # with a tail, it is an earlier version's file
_NO_LOCK = (OSError, NotImplementedError)  # it is taken, or the file system has none
_ABANDONED = 24 * 3600  # seconds without a change. Some cluster file systems hide other machines' locks


def check_replaceable(path: Path) -> None:
    """Refuse a folder, or an input of this job: now, or as soon as it is read."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    note_output(path)


def check_writable(path: PathLike) -> None:
    """Find out now, not after the work, that a file can't be written."""
    path = Path(path)
    check_replaceable(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    probe = path.with_name(_part_name())
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: can't write in {path.parent}: {error.strerror}") from error


def check_folder(path: PathLike, names: str | None = None) -> None:
    """Find out now that a folder can't be made or written in. Files that match `names` will be replaced."""
    path = Path(path)
    nearest = next(place for place in (path, *path.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{path}: {'is' if nearest == path else 'lies in'} a file; give a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{path}: can't write in {nearest}")
    if names is not None and nearest == path:
        for name in filter(re.compile(names).fullmatch, os.listdir(path)):
            check_replaceable(path / name)


@contextmanager
def staged(folder: Path, called: PathLike | None = None) -> Iterator[Path]:
    """Yield an empty folder. When the block ends well, all its files move into `folder`, and else none.

    An error of the system is told of the output as the user `called` it.
    """
    try:
        with scratch_in(folder) as scratch:
            yield scratch
            files = sorted(scratch.iterdir())
            for file in files:
                check_replaceable(folder / file.name)
                with open(file, "rb+") as opened:
                    os.fsync(opened.fileno())
            with Stops():
                for file in files:
                    forget_output(folder / file.name)
                    os.replace(file, folder / file.name)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, os.strerror(error.errno), os.fspath(called or folder)) from error


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` when the block ends well."""
    check_writable(path)
    with staged(Path(path).parent, path) as scratch:
        yield scratch / Path(path).name


def _part_name() -> str:
    return _PREFIX + secrets.token_hex(4)


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield an empty folder, from which files can be renamed into `folder`. What stays in it is deleted."""
    clear_litter(folder)
    part = folder / _part_name()
    with Stops() as stops, ExitStack() as stack:
        part.mkdir()
        stack.callback(shutil.rmtree, part, ignore_errors=True)
        with suppress(*_NO_LOCK):
            stack.enter_context(_lock_of(part))
        _of_this_machine(part).mkdir()
        with stops.allowed():
            yield _of_this_machine(part)


def clear_litter(folder: Path) -> None:
    """Delete what killed jobs have left in `folder`, unless this job reads it."""
    with suppress(OSError):
        for name in os.listdir(folder):
            if name.startswith(_PREFIX) and _NAME.fullmatch(name):
                with suppress(*_NO_LOCK):
                    _clear(folder / name)


def _clear(part: Path) -> None:
    paths = [part, *part.rglob("*")]
    idle = time.time() - max(path.stat().st_mtime for path in paths)
    if any(map(is_input, paths)) or not (_of_this_machine(part).exists() or idle > _ABANDONED):
        return
    if not part.is_dir():
        return part.unlink()
    with _lock_of(part):
        pass  # so its job is over. Not every system deletes a lock that is held
    shutil.rmtree(part)


def _of_this_machine(part: Path) -> Path:
    return part / f"{zlib.crc32(socket.gethostname().encode()):08x}"


@contextmanager
def _lock_of(part: Path) -> Iterator[None]:
    import filelock

    with filelock.FileLock(part / "lock", blocking=False):
        yield
