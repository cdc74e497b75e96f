"""Runs of unequal length: one archive, or a file for each."""

import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..._common.errors import InputError
from ..frames import FrameSpec
from ..sources import PathLike, ending
from .atomic import atomic_path, check_writable
from .frames import MAX_FILES, check_output, in_picoseconds, write_run, write_structure
from .names import companion_of, numbered


def check_runs_output(path: PathLike, spec: FrameSpec, count: int) -> None:
    """Raise now the InputError that `write_runs` would raise."""
    if Path(path).suffix.lower() == ".npz":
        return check_writable(path)
    if count > MAX_FILES:
        raise InputError(f"{path}: {count:,} files are more than the limit of {MAX_FILES:,}; use .npz")
    check_output(path, spec, count, also=(".npz",))


def write_runs(
    path: PathLike, runs: Iterable[np.ndarray], spec: FrameSpec, *, count: int, dt: float, time_unit: str
) -> list[Path]:
    """Returns the files, followed by their PDB if they have one. None appears until all are whole."""
    path = Path(path)
    check_runs_output(path, spec, count)
    if ending(path) == ".npz":
        with atomic_path(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, run in zip(numbered(Path("path.npy"), count), runs):
                with archive.open(name.name, "w", force_zip64=True) as member:
                    np.save(member, run)
        return [path]
    targets, companion = numbered(path, count), companion_of(path)
    with ExitStack() as stack:
        for target, run in zip(targets, runs):
            file = stack.enter_context(atomic_path(target))
            if ending(path) == ".npy":
                with open(file, "wb") as opened:
                    np.save(opened, run)
            else:
                write_run(file, [run], spec, in_picoseconds(dt, time_unit))
        if companion and not companion.exists():
            write_structure(companion, run[0], spec)
    return targets + ([companion] if companion else [])
