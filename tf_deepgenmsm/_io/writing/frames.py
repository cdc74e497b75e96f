"""Streams generated frames into .npy files, text tables or MD files. A failure keeps the frames so far."""

import gzip
import importlib.util
import math
import os
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..._common.errors import InputError, warn
from ..._common.time_units import converted
from ..._data import CHUNK_BYTES, FrameSpec
from ..sources import PathLike, ending
from ..tables import spreadsheet_safe
from .atomic import atomic_path, check_replaceable, check_writable, staged
from .room import FULL, FittingFrames, check_room, reserve
from .stops import Stops

MAX_FILES = 100_000
_MAX_FRAMES = 10**11  # in one output: 400 GB at one number a frame
_MAX_PATHS = 1_000_000  # their states are all drawn first, which takes minutes
MD_OUTPUTS = (".xtc", ".dcd", ".trr", ".nc", ".ncdf", ".netcdf", ".h5", ".pdb", ".gro", ".xyz", ".mdcrd")
DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_HEADER_BYTES = 128  # to which NumPy pads that of any array of ours, so that the shape can be written last
_BLOCK_VALUES = 2**16
_STAMPED = (".xtc", ".trr", ".h5", ".gro", ".nc", ".ncdf", ".netcdf")


def check_output(
    path: PathLike, spec: FrameSpec, trajectories: int | None, also: tuple[str, ...] = ()
) -> None:
    """Raise now the InputError that `write_frames` would raise. The caller `also` writes other endings."""
    path = Path(path)
    kind, molecular = ending(path), spec.topology is not None
    allowed = (".npy", *(MD_OUTPUTS if molecular else DELIMITERS))
    if kind not in allowed:
        what = "a molecule" if molecular else "features"
        raise InputError(f"{path}: can't write {what} in this format; use one of {' '.join(also + allowed)}")
    if path.suffix.lower() == ".gz" and kind not in (*DELIMITERS, ".pdb"):
        raise InputError(f"{path}: only tables and PDB files can be gzipped")
    if kind == ".h5" and importlib.util.find_spec("tables") is None:
        raise InputError(f"{path}: this format needs PyTables: pip install 'tf_deepgenmsm[formats]'")
    if trajectories is not None and trajectories < 1:
        raise InputError(f"--trajectories: expected 1 or more, got {trajectories}")
    if kind != ".npy" and (trajectories or 1) > MAX_FILES:
        raise InputError(f"{path}: {trajectories:,} files are more than the limit of {MAX_FILES:,}; use .npy")
    targets = _targets(path, trajectories)
    check_writable(targets[0])
    for target in targets:
        check_replaceable(target)
        check_replaceable(_partial(target))
    if (companion := _companion_of(path)) and companion.exists():
        from .md_files import check_companion

        check_companion(companion, spec.topology)


def check_length(steps: int, trajectories: int | None) -> None:
    if (frames := int(steps) * int(trajectories or 1)) > _MAX_FRAMES:
        raise InputError(f"{frames:,} frames are more than the limit of {_MAX_FRAMES:,} in one output")


def check_path_count(count: int) -> None:
    if count > _MAX_PATHS:
        raise InputError(f"{count:,} paths are more than the limit of {_MAX_PATHS:,}")


def write_frames(
    path: PathLike,
    chunks: Iterable[np.ndarray],
    spec: FrameSpec,
    *,
    steps: int,
    trajectories: int | None,
    dt: float,
    time_unit: str,
) -> list[Path]:
    """Stream frames to disk, and return the trajectory files followed by their PDB, if they have one.

    If `chunks` raises, the job is stopped or the disk fills up, the frames so far are kept as
    `<stem>.partial<suffix>`, and the exception goes on with a note that says so. A file already at `path`
    is replaced only on success.

    Args:
        chunks: arrays [R, n, *frame], consecutive in time, with `steps` frames in all.
        trajectories: R, or None for a single one with no axis or number of its own.
        dt: the time between the written frames, in `time_unit`. MD formats know only ps, so a step in
            frames is written as it is.
    """
    path = Path(path)
    check_output(path, spec, trajectories)
    check_length(steps, trajectories)
    targets, companion = _targets(path, trajectories), _companion_of(path)
    with Stops() as stops:
        checked = _CheckedChunks(chunks, (trajectories or 1, *spec.shape), steps, stops)
        with staged(path.parent, path) as scratch:
            check_room(path, int(steps) * int(trajectories or 1), math.prod(spec.shape))  # litter is gone now
            _warn_of_coarse_stamps(path, steps, dt := converted(dt, time_unit, "ps"))
            files = [scratch / target.name for target in targets]
            lengths = _write_files(files, checked, spec, trajectories, dt)
            if companion and checked.first is not None and any(lengths) and not companion.exists():
                _write_run(scratch / companion.name, [checked.first[None]], spec, 0.0)
            if checked.error is not None:
                _mark_as_partial(files, lengths)
        if checked.error is None:
            return targets + ([companion] if companion else [])
        if isinstance(checked.error, OSError) and checked.error.errno in FULL:
            checked.error.filename = checked.error.filename or os.fspath(path)
        if lengths := [length for length in lengths if length]:
            checked.error.add_note(_what_is_kept(targets, lengths, steps))
        raise checked.error


def _write_files(
    files: list[Path], checked: "_CheckedChunks", spec: FrameSpec, trajectories: int | None, dt: float
) -> list[int]:
    """Return the frames in each file that was begun. Why any are missing is left in `checked.error`."""
    is_array = ending(files[0]) == ".npy"
    if is_array and (trajectories or 1) > 1:  # it takes all its room at the start
        write_npy(files[0], checked, spec.shape, checked.steps, trajectories)
        return [checked.done]
    lengths = []
    for file, run in zip(files, _by_run(checked, len(files), spec.shape)):
        fitting = FittingFrames(file, run)
        if is_array:
            write_npy(file, (chunk[None] for chunk in fitting), spec.shape, checked.steps, trajectories)
        else:
            _write_run(file, fitting, spec, dt)
        lengths.append(fitting.done)
        if fitting.error is not None:
            checked.error = fitting.error
            break
    return lengths


def _partial(path: Path) -> Path:
    return _renamed(path, ".partial")


def _mark_as_partial(files: list[Path], lengths: list[int]) -> None:
    for file, length in zip(files, lengths):
        if length:
            file.rename(_partial(file))
        else:
            file.unlink(missing_ok=True)


def _what_is_kept(targets: list[Path], lengths: list[int], steps: int) -> str:
    first, last = _partial(targets[0]), _partial(targets[len(lengths) - 1])
    where = first if first == last else f"{first} to {last.name}"
    shorter = f" The last of those holds only {lengths[-1]:,}." if lengths[-1] < lengths[0] else ""
    return f"The first {lengths[0]:,} of {steps:,} frames are in {where}.{shorter}"


def write_structure(path: PathLike, frame: np.ndarray, spec: FrameSpec) -> None:
    """Write one frame of a molecule as a PDB file."""
    with atomic_path(path) as file:
        _write_run(file, [frame[None]], spec, 0.0)


def write_structures(path: PathLike, frames: np.ndarray, spec: FrameSpec, b_factors: np.ndarray) -> None:
    """Write frames as the models of a PDB file, with a value from 0 to 100 for each atom."""
    from .md_files import write_pdb

    with atomic_path(path) as file:
        write_pdb(file, [frames], spec.topology, b_factors)


def check_runs_output(path: PathLike, spec: FrameSpec, count: int) -> None:
    """Raise now the InputError that `write_runs` would raise."""
    check_path_count(count)
    if Path(path).suffix.lower() == ".npz":
        return check_writable(path)
    if count > MAX_FILES:
        raise InputError(f"{path}: {count:,} files are more than the limit of {MAX_FILES:,}; use .npz")
    check_output(path, spec, count, also=(".npz",))
    for target in _numbered(Path(path), count):  # here .npy files are numbered too
        check_replaceable(target)


def write_runs(
    path: PathLike, runs: Iterable[np.ndarray], spec: FrameSpec, *, count: int, dt: float, time_unit: str
) -> list[Path]:
    """Write runs of unequal length, all or none. Returns the files, and last their PDB if they have one."""
    path = Path(path)
    check_runs_output(path, spec, count)
    if ending(path) == ".npz":
        with atomic_path(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, run in zip(_numbered(Path("path.npy"), count), runs):
                with archive.open(name.name, "w", force_zip64=True) as member:
                    np.save(member, run)
        return [path]
    targets, companion = _numbered(path, count), _companion_of(path)
    with staged(path.parent, path) as scratch:
        for target, run in zip(targets, runs):
            if ending(path) == ".npy":
                write_npy(scratch / target.name, [run[None]], run.shape[1:], len(run), None)
            else:
                _write_run(scratch / target.name, [run], spec, converted(dt, time_unit, "ps"))
        if companion and not companion.exists():
            _write_run(scratch / companion.name, [run[:1]], spec, 0.0)
    return targets + ([companion] if companion else [])


def _warn_of_coarse_stamps(path: Path, steps: int, dt: float) -> None:
    """Warn if single precision repeats stamps, as it does once their spacing passes the step."""
    if ending(path) in _STAMPED and dt > 0:
        first = math.ceil(2.0 ** (math.floor(math.log2(dt)) + 24) / dt)
        if steps > first + 1:
            warn(
                f"its time stamps are in single precision, so they repeat from about frame "
                f"{first:,} on. The frames are still {dt:g} ps apart: give that step when you read them",
                file=path,
            )


class _CheckedChunks:
    """Checked chunks. A failure of their source, or a stop, ends the iteration, and is kept in `error`."""

    def __init__(
        self, chunks: Iterable[np.ndarray], shape: tuple[int, ...], steps: int, stops: Stops
    ) -> None:
        self._chunks, self._shape, self.steps, self._stops = chunks, shape, steps, stops
        self.done = 0
        self.first: np.ndarray | None = None
        self.error: BaseException | None = None

    def __iter__(self) -> Iterator[np.ndarray]:
        chunks = iter(self._chunks)
        while (chunk := self._next(chunks)) is not None:
            if chunk.shape[1]:
                self.first = chunk[0, 0].copy() if self.first is None else self.first
                self.done += chunk.shape[1]
                yield chunk

    def _next(self, chunks: Iterator[np.ndarray]) -> np.ndarray | None:
        try:
            with self._stops.allowed():
                chunk = next(chunks, None)
            if chunk is None:
                if self.done < self.steps:
                    raise ValueError(f"expected {self.steps:,} frames, got {self.done:,}")
                return None
            chunk = np.asarray(chunk)
            if (*chunk.shape[:1], *chunk.shape[2:]) != self._shape or chunk.ndim < 2:
                raise ValueError(
                    f"expected chunks [{self._shape[0]}, n, *{self._shape[1:]}], got {chunk.shape}"
                )
            if self.done + chunk.shape[1] > self.steps:
                raise ValueError(f"expected {self.steps:,} frames, got more")
            return chunk
        except BaseException as error:
            self.error = error
        return None


def _by_run(checked: _CheckedChunks, runs: int, shape: tuple[int, ...]) -> Iterator[Iterable[np.ndarray]]:
    """Yield each run's chunks in turn. Several runs wait in TMPDIR, so that one file is open at a time."""
    if runs == 1:
        yield (chunk[0] for chunk in checked)
        return
    with tempfile.TemporaryFile(buffering=0) as spool:
        blocks = []
        for chunk in checked:
            try:
                start = spool.tell()
                chunk.tofile(spool)
            except OSError:
                checked.error = OSError(
                    f"{tempfile.gettempdir()} is full; set TMPDIR to a folder with more room"
                )
                break
            blocks.append((start, chunk.shape[1], chunk.dtype))

        def read(run: int, start: int, count: int, dtype: np.dtype) -> np.ndarray:
            frames = np.empty((count, *shape), dtype)
            spool.seek(start + run * frames.nbytes)
            spool.readinto(frames.data)
            return frames

        for run in range(runs if blocks else 0):
            yield (read(run, *block) for block in blocks)


def _write_run(path: Path, chunks: Iterable[np.ndarray], spec: FrameSpec, dt: float) -> None:
    if spec.topology is None:
        write_table(path, chunks, spec)
    else:
        from .md_files import write_md

        write_md(path, chunks, spec.topology, dt)


def _targets(path: Path, trajectories: int | None) -> list[Path]:
    return [path] if trajectories is None or ending(path) == ".npy" else _numbered(path, trajectories)


def _close_gaps(file: IO[bytes], runs: int, planned: int, written: int) -> None:
    """Move together runs that were laid out `planned` bytes apart, but hold only `written` each."""
    for run in range(1, runs):
        for start in range(0, written, CHUNK_BYTES):
            file.seek(_HEADER_BYTES + run * planned + start)
            block = file.read(min(CHUNK_BYTES, written - start))
            file.seek(_HEADER_BYTES + run * written + start)
            file.write(block)
    file.truncate(_HEADER_BYTES + runs * written)


def write_npy(
    path: Path, chunks: Iterable[np.ndarray], frame: tuple[int, ...], steps: int, runs: int | None
) -> None:
    """Write chunks [R, n, *frame]. If they end before `steps`, the array is that much shorter."""
    dtype, done = np.dtype(np.float32), 0
    with open(path, "wb+") as file:
        for chunk in chunks:
            dtype = dtype if done else chunk.dtype
            size = math.prod(frame) * dtype.itemsize
            if not done and len(chunk) > 1:  # or a full disk would leave no room to close the gaps
                reserve(file, 0, _HEADER_BYTES + len(chunk) * steps * size)
            for run, frames in enumerate(chunk):
                file.seek(_HEADER_BYTES + (run * steps + done) * size)
                file.write(np.ascontiguousarray(frames, dtype).data)
            done += chunk.shape[1]
        if 0 < done < steps:
            _close_gaps(file, runs or 1, steps * size, done * size)
        file.seek(0)
        shape = tuple(map(int, (done, *frame) if runs is None else (runs, done, *frame)))
        np.lib.format.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )


def write_table(path: Path, chunks: Iterable[np.ndarray], spec: FrameSpec) -> None:
    """Write chunks [n, features], with enough digits to read back the same numbers."""
    delimiter = DELIMITERS[ending(path)]
    names = list(map(spreadsheet_safe, spec.columns or (f"x{k}" for k in range(spec.shape[0]))))
    plain = not any(re.search(r'[,;"\s]', name) for name in names)
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        if delimiter == " ":
            file.write("# ")
        elif not "".join(names).isascii():
            file.write("\ufeff")  # without the mark, Excel assumes a legacy code page
        header = names if plain else ['"' + name.replace('"', '""') + '"' for name in names]
        file.write(delimiter.join(header) + "\n")
        size = max(1, _BLOCK_VALUES // len(names))
        for chunk in chunks:
            row = delimiter.join(["%.9g" if chunk.dtype == np.float32 else "%r"] * len(names)) + "\n"
            for start in range(0, len(chunk), size):
                block = chunk[start : start + size]
                file.write(row * len(block) % tuple(block.ravel().tolist()))


def _renamed(path: Path, tag: str, suffix: str | None = None) -> Path:
    cut = path.name.lower().rindex(ending(path))
    return path.with_name(path.name[:cut] + tag + (suffix or path.name[cut:]))


def _numbered(path: Path, count: int) -> list[Path]:
    digits = len(str(count - 1))
    return [_renamed(path, f"-{run:0{digits}d}") for run in range(count)]


def _companion_of(path: Path) -> Path | None:
    """Name the PDB file that gives an MD file its topology."""
    return _renamed(path, "", ".pdb") if ending(path) in MD_OUTPUTS and ending(path) != ".pdb" else None
