"""Arrays in memory and in files: .npy, read in chunks, and the named arrays of .npz and HDF5."""

import itertools
import math
import re
import shutil
import tempfile
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..._common.errors import InputError, warn
from ..._data import CHUNK_BYTES, FrameStore, slices
from .inputs import Item, ending, is_hdf5, natural_key
from .source import brief

Layout = tuple[int | None, int, tuple[int, ...]]  # runs, if it has that axis; their length; a frame's shape
_LENGTHS = re.compile(r"(?:.*[/_ ])?(?:lengths?|lens?|sizes|counts|n_?frames|limits)", re.I)
_EDGES = re.compile(r"(?:.*[/_ ])?(?:offsets?|starts|ends|stops|splits|indptr|bound(?:arie)?s)", re.I)


@dataclass
class Array:
    """One run, wherever it lies. `rows` gives a slice of its frames."""

    name: str
    length: int
    shape: tuple[int, ...]
    rows: Callable[[slice], np.ndarray]
    stacked: int = 0  # how many runs share its array, if it is the first of them

    def chunks(self) -> Iterator[np.ndarray]:
        return map(self.rows, slices(0, self.length, max(1, CHUNK_BYTES // (8 * math.prod(self.shape)))))

    def cut(self, lengths: list[int]) -> Iterator["Array"]:
        """Yield the runs that lie end to end in it."""

        def rows(first: int, part: slice) -> np.ndarray:
            return self.rows(slice(first + part.start, first + part.stop))

        for k, (first, length) in enumerate(zip(itertools.accumulate(lengths, initial=0), lengths)):
            yield Array(f"{self.name}[{k}]", length, self.shape, partial(rows, first))


class Member(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


def is_archive(item: Item) -> bool:
    return isinstance(item, Path) and (ending(item) == ".npz" or is_hdf5(item))


def open_arrays(name: str, item: Item, molecular: bool) -> Iterator[Array]:
    """Yield the runs in an array, or in a file of arrays. Each must be read before the next is asked for."""
    if not isinstance(item, Path):
        array = np.ma.asarray(item, np.float64).filled(np.nan) if np.ma.is_masked(item) else np.asarray(item)
        yield from _indexed_runs(name, array, molecular)
    elif is_archive(item):
        found, lengths = members(item)
        arrays = member_runs(item, sorted((member.name for member in found), key=natural_key), molecular)
        if lengths is None:
            yield from arrays
        elif _is_padded(found[0], lengths):
            yield from (replace(run, length=n, stacked=0) for run, n in zip(arrays, itertools.cycle(lengths)))
        else:
            yield from (run for array in arrays for run in array.cut(lengths))
    else:
        with open(item, "rb") as file:
            yield from _npy_runs(str(item), file, item.stat().st_size, molecular)


def members(path: Path) -> tuple[list[Member], list[int] | None]:
    """List the arrays of an archive, in the file's order, and the lengths of their runs if one gives them."""
    if not (found := _hdf5_members(path) if is_hdf5(path) else list(_npz_members(path))):
        raise InputError(f"{path}: holds no arrays")
    for member in found:
        if _is_named_like_lengths(member) and len(member.shape) == 1 and len(found) > 1:
            others = [other for other in found if other is not member]
            if lengths := _lengths_in(path, member, others):
                return others, lengths
    return found, None


def _is_named_like_lengths(member: Member) -> bool:
    return bool(_LENGTHS.fullmatch(member.name) or _EDGES.fullmatch(member.name))


def _lengths_in(path: Path, member: Member, others: list[Member]) -> list[int] | None:
    """Read an array that is named like the runs' lengths or edges. It must fit all the other arrays."""
    frames = max(other.shape[:1] for other in others)
    is_flat = all(len(other.shape) < 3 for other in others)
    if not frames or (is_flat and member.shape >= frames):  # it is as long as a feature
        return None
    arrays = member_runs(path, [member.name], molecular=False)
    values = np.concatenate([chunk[:, 0] for array in arrays for chunk in array.chunks()])
    if (values % 1 != 0).any() or (values < 0).any():
        return None
    if _EDGES.fullmatch(member.name):
        values = np.diff(np.union1d(values, [0, *frames]))
    lengths = [int(value) for value in values if value]
    if all(other.shape[:1] == (sum(lengths),) for other in others):
        return lengths
    if all(_is_padded(other, lengths) for other in others):
        return lengths
    if len(others) == 1 and not _is_named_like_lengths(others[0]):  # two such are runs, of counts perhaps
        raise InputError(
            f"{path}: its array {member.name!r} gives runs of {sum(lengths):,} frames in all, "
            f"but {others[0].name!r} has the shape {others[0].shape}"
        )
    return None


def _is_padded(member: Member, lengths: list[int]) -> bool:
    """Tell whether it has an axis of runs, each filled up to one length."""
    return len(member.shape) > 2 and member.shape[0] == len(lengths) and member.shape[1] >= max(lengths)


def member_runs(path: Path, names: list[str], molecular: bool) -> Iterator[Array]:
    if is_hdf5(path):
        with _opened_hdf5(path) as group:
            for name in names:
                yield from _indexed_runs(f"{path}[{name}]", group[name], molecular)
        return
    with _opened_npz(path) as archive:
        for name in names:
            member = archive.getinfo(f"{name}.npy")
            # Unpacking first verifies the checksum, and makes seeking cheap.
            with archive.open(member) as packed, tempfile.SpooledTemporaryFile(CHUNK_BYTES) as file:
                shutil.copyfileobj(packed, file)
                file.seek(0)
                yield from _npy_runs(f"{path}[{name}]", file, member.file_size, molecular)


def _layout(name: str, shape: tuple[int, ...], dtype: np.dtype, molecular: bool) -> Layout:
    if dtype.hasobject:
        raise InputError(
            f"{name}: holds Python objects, which are never unpickled; "
            "pass runs as a list of arrays, or save them with numpy.savez(path, *runs)"
        )
    if dtype.kind not in "fiub":
        raise InputError(f"{name}: expected real numbers, got dtype {dtype}")
    if 0 in shape:
        raise InputError(f"{name}: is empty, with shape {shape}")
    if molecular:
        if not 2 <= len(shape) <= 4 or shape[-1] != 3:
            raise InputError(f"{name}: expected a molecule's frames [frames, atoms, 3], got shape {shape}")
        frame = shape[-2:]
        lead = shape[:-2] or (1,)
    else:
        if not 1 <= len(shape) <= 3:
            hint = "; coordinates of atoms need --top" if len(shape) == 4 and shape[-1] == 3 else ""
            raise InputError(
                f"{name}: expected 1 to 3 axes [runs, frames, features], got shape {shape}{hint}"
            )
        frame = shape[1:][-1:] or (1,)
        lead = shape[:-1] or shape
    return (lead[0] if len(lead) == 2 else None), lead[-1], frame


def _run(name: str, k: int, layout: Layout, rows: Callable[[slice], np.ndarray]) -> Array:
    runs, length, frame = layout
    return Array(name if runs is None else f"{name}[{k}]", length, frame, rows, 0 if k else runs or 0)


def _indexed_runs(name: str, array: Any, molecular: bool) -> Iterator[Array]:
    """Yield the runs in an array of NumPy's, or in a dataset of HDF5."""
    runs, _, frame = layout = _layout(name, array.shape, array.dtype, molecular)
    if molecular and array.ndim == 2:
        array = np.asarray(array)[None]

    def rows(run: int, part: slice) -> np.ndarray:
        try:
            return array[part if runs is None else (run, part)].reshape(-1, *frame)
        except OSError as error:
            raise InputError(f"{name}: can't be read from frame {part.start} on: {brief(error)}") from error

    return (_run(name, k, layout, partial(rows, k)) for k in range(runs or 1))


def _npy_header(name: str, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if name.lower().endswith(".gz"):
        raise InputError(f"{name}: arrays can't be read gzipped; unpack it first")
    npy = np.lib.format
    try:
        version = npy.read_magic(file)
        header = (npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0)(file)
    except (ValueError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{name}: is not a NumPy .npy file, or its header is damaged") from error
    if any(size < 0 for size in header[0]):
        raise InputError(f"{name}: its header is damaged, and gives the shape {header[0]}")
    return header


def _npy_runs(name: str, file: IO[bytes], size: int, molecular: bool) -> Iterator[Array]:
    shape, fortran, dtype = _npy_header(name, file)
    runs, length, frame = layout = _layout(name, shape, dtype, molecular)
    origin, width, total = file.tell(), math.prod(frame), (runs or 1) * length
    whole = min(total, (size - origin) // (width * dtype.itemsize))
    fortran = fortran and len(shape) > 1
    if whole < total:
        if fortran or not whole:
            raise InputError(f"{name}: is cut short, at {size:,} bytes for an array of shape {shape}")
        warn(f"is cut short; using the {whole:,} whole frames of {total:,}", file=name)
    elif size - origin > total * width * dtype.itemsize:
        warn(f"has data after its array of shape {shape}; only that array is read", file=name)

    def values(start: int, count: int) -> np.ndarray:
        try:
            file.seek(origin + start * dtype.itemsize)
            return np.frombuffer(file.read(count * dtype.itemsize), dtype, count)
        except (OSError, EOFError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{name}: is damaged: {brief(error)}") from error

    def rows(first: int, part: slice) -> np.ndarray:
        start, count = part.start, part.stop - part.start
        if not fortran:
            return values((first + start) * width, count * width).reshape(count, *frame)
        columns = np.stack([values(c * total + start, count) for c in range(width)])
        return columns.T.reshape((count, *frame), order="F")

    if fortran and runs is not None:
        # In column-major order the runs are interleaved frame by frame.
        mixed = FrameStore(frame, dtype).extend(Array(name, total, frame, partial(rows, 0)).chunks())
        for k in range(runs):
            yield _run(name, k, layout, partial(_every, mixed, k, runs))
        return
    for k, first in enumerate(range(0, whole, length)):
        yield _run(name, k, (runs, min(length, whole - first), frame), partial(rows, first))


def _every(store: FrameStore, first: int, step: int, part: slice) -> np.ndarray:
    return store[first + part.start * step : first + (part.stop - 1) * step + 1 : step]


@contextmanager
def _opened_npz(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: is not a NumPy .npz file, or is damaged: {brief(error)}") from error


def _npz_members(path: Path) -> Iterator[Member]:
    with _opened_npz(path) as archive:
        for name in (name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(f"{name}.npy") as file:
                shape, _, dtype = _npy_header(f"{path}[{name}]", file)
            yield Member(name, shape, dtype)


def _opened_hdf5(path: Path) -> Any:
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

    with _opened_hdf5(path) as file:
        file.visititems(visit)
    return [member for member in found if member.shape]  # single values are settings, not data
