"""MD files, read in chunks through mdtraj."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mdtraj
import numpy as np

from .._errors import InputError
from .paths import check_readable, ending
from .quiet import quiet
from .source import Chunk, brief
from .store import CHUNK_BYTES

_OWN_TOPOLOGY = {".pdb", ".gro", ".h5", ".hdf5", ".lh5", ".cif", ".mmcif", ".pdbx", ".mol2", ".arc", ".gsd"}


def load_topology(top: Any) -> mdtraj.Topology:
    if isinstance(top, mdtraj.Topology | mdtraj.Trajectory):
        return getattr(top, "topology", top)
    check_readable(Path(top))
    try:
        with quiet():
            return mdtraj.load_topology(str(top))
    except Exception as error:
        raise InputError(f"{top}: can't be read as a topology: {brief(error)}") from error


def own_topology(path: Path) -> mdtraj.Topology | None:
    return load_topology(path) if ending(path) in _OWN_TOPOLOGY else None


def trajectory_chunks(trajectory: mdtraj.Trajectory) -> Iterator[Chunk]:
    timed = trajectory.time.dtype.kind == "f"
    boxes, size = trajectory.unitcell_vectors, max(1, CHUNK_BYTES // (12 * trajectory.n_atoms))
    for start in range(0, len(trajectory), size):
        part = slice(start, start + size)
        yield Chunk(
            trajectory.xyz[part],
            trajectory.time[part] if timed else None,
            None if boxes is None else boxes[part],
        )


def file_chunks(path: Path, topology: mdtraj.Topology | None) -> Iterator[Chunk]:
    if topology is None:
        raise InputError(f"{path}: give its topology with --top")
    parts = mdtraj.iterload(str(path), max(1, CHUNK_BYTES // (12 * topology.n_atoms)), top=topology)
    while True:
        try:
            with quiet():
                part = next(parts, None)
        except Exception as error:
            raise InputError(f"{path}: can't be read: {brief(error)}") from error
        if part is None:
            return
        yield from trajectory_chunks(part)
