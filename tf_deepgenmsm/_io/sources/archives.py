"""Files of several named arrays: .npz and HDF5."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._common.errors import InputError
from ..frames import CHUNK_BYTES
from .arrays import Array, array_runs, npy_header, npy_runs, run_layout, stream_runs
from .file_types import is_hdf5
from .inputs import Item
from .paths import ending, natural_key
from .source import brief

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


class Member(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


def is_archive(item: Item) -> bool:
    return isinstance(item, Path) and (ending(item) == ".npz" or is_hdf5(item))


def open_arrays(name: str, item: Item, molecular: bool) -> Iterator[Array]:
    """The runs in an array, or in a file of arrays. Each must be read before the next is asked for."""
    if not isinstance(item, Path):
        yield from array_runs(name, item, molecular)
    elif not is_archive(item):
        yield from npy_runs(item, molecular)
    else:
        yield from member_runs(
            item, sorted((each.name for each in members(item)), key=natural_key), molecular
        )


def members(path: Path) -> list[Member]:
    """In the file's own order."""
    found = _hdf5_members(path) if is_hdf5(path) else _npz_members(path)
    if not found:
        raise InputError(f"{path}: holds no arrays")
    return found


def member_runs(path: Path, names: list[str], molecular: bool) -> Iterator[Array]:
    return (_hdf5_runs if is_hdf5(path) else _npz_runs)(path, names, molecular)


def _not_npz(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: is not a NumPy .npz file, or is damaged: {brief(error)}")


def _npz_members(path: Path) -> list[Member]:
    found = []
    try:
        with zipfile.ZipFile(path) as archive:
            for name in (name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")):
                with archive.open(f"{name}.npy") as file:
                    shape, _, dtype = npy_header(f"{path}[{name}]", file)
                found.append(Member(name, shape, dtype))
    except _ZIP_ERRORS as error:
        raise _not_npz(path, error) from error
    return found


def _npz_runs(path: Path, names: list[str], molecular: bool) -> Iterator[Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            for name in names:
                member = archive.getinfo(f"{name}.npy")
                # Unpacking first verifies the checksum, and makes seeking cheap.
                with archive.open(member) as packed, tempfile.SpooledTemporaryFile(CHUNK_BYTES) as file:
                    shutil.copyfileobj(packed, file)
                    file.seek(0)
                    yield from stream_runs(f"{path}[{name}]", file, member.file_size, molecular)
    except _ZIP_ERRORS as error:
        raise _not_npz(path, error) from error


def _opened(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path}: can't be read as HDF5: {brief(error)}") from error


def _hdf5_members(path: Path) -> list[Member]:
    found = []

    def visit(name: str, node: Any) -> None:
        if "pandas_type" in node.attrs:
            raise InputError(f"{path}: is a store of pandas; pass the data frame itself, or save it as CSV")
        if getattr(node, "shape", None) is not None:
            found.append(Member(name, node.shape, node.dtype))

    with _opened(path) as file:
        file.visititems(visit)
    return [member for member in found if member.shape]  # single values are settings, not data


def _hdf5_runs(path: Path, names: list[str], molecular: bool) -> Iterator[Array]:
    def rows(name: str, run: tuple[int, ...], frame: tuple[int, ...], start: int, stop: int) -> np.ndarray:
        try:
            return file[name][(*run, slice(start, stop))].reshape(-1, *frame)
        except OSError as error:
            raise InputError(
                f"{path}[{name}]: can't be read from frame {start} on: {brief(error)}"
            ) from error

    with _opened(path) as file:
        for name in names:
            label = f"{path}[{name}]"
            runs, length, frame = run_layout(label, file[name].shape, file[name].dtype, molecular)
            if runs is None:
                yield Array(label, length, frame, partial(rows, name, (), frame))
            for k in range(runs or 0):
                yield Array(
                    f"{label}[{k}]", length, frame, partial(rows, name, (k,), frame), 0 if k else runs or 0
                )
