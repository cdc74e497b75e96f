"""Frames as an MD engine needs them: all atoms where the file has them, with the box."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._common.errors import InputError, silenced
from .._data import InputAtoms
from .sources import Inputs, Topologies, TopologyLike, check_readable, expand, md_kind, topology_of_each

if TYPE_CHECKING:
    import mdtraj

WholeFrame = tuple[np.ndarray, np.ndarray | None]
"""Positions [atoms, 3] and box vectors [3, 3], in nm."""


def whole_topology(
    path: Path, top: TopologyLike | None = None, otherwise: "mdtraj.Topology | None" = None
) -> "mdtraj.Topology":
    """Load `top`, or else the topology in the file itself, or else return `otherwise`."""
    from .md_formats import embedded_topology, load_topology

    check_readable(path)
    if md_kind(path) is None:
        raise InputError(f"{path}: is not a structure or an MD file, such as a .pdb, .gro or .rst7")
    topology = (embedded_topology(path) or otherwise) if top is None else load_topology(top)
    if topology is None:
        raise InputError(f"{path}: holds no topology; give a .pdb or .gro file, or the run's topology too")
    return topology


def whole_frames(
    path: Path, topology: "mdtraj.Topology", numbers: Iterable[int], top: TopologyLike | None = None
) -> dict[int, WholeFrame]:
    """Return frames by their numbers in the file. `top` may know the shape of the box."""
    from .md_formats import box_angles, file_chunks, real_box

    wanted, found, first = set(numbers), dict[int, WholeFrame](), 0
    for chunk in file_chunks(path, topology, partial(box_angles, top)):
        if (atoms := chunk.frames.shape[1]) != topology.n_atoms:
            raise InputError(f"{path} has {atoms:,} atoms, but the topology has {topology.n_atoms:,}")
        for number in wanted.intersection(range(first, first + len(chunk.frames))):
            box = None if chunk.boxes is None else real_box(chunk.boxes[number - first])
            found[number] = chunk.frames[number - first], box
        first += len(chunk.frames)
        if len(found) == len(wanted):
            return found
    raise InputError(f"{path}: has no frame {max(wanted)}")


def tops_by_file(inputs: Inputs, top: Topologies | None) -> dict[str, TopologyLike | None]:
    """Map each input to its topology. All must be MD files."""
    with silenced():
        items = expand(inputs)
    for name, item in items:
        if not isinstance(item, Path) or md_kind(item) is None:
            raise InputError(f"{name}: is no MD file, and whole frames can be taken only from those")
    return {name: each for (name, _), each in zip(items, topology_of_each(inputs, top, len(items)))}


class KeptAtomsReader:
    """Reads file after file as `read_trajectories` would, but chooses the atoms only once."""

    def __init__(self, top: Path, select: str | None) -> None:
        from .molecules import MoleculeReader

        self._top, self._reader = top, MoleculeReader(select, None)
        (run,) = self._reader.runs(str(top), top, top)
        self.spec = run.molecule.spec(select)
        self.input_atoms: InputAtoms = run.input_atoms

    def read(self, path: Path) -> np.ndarray:
        (run,) = self._reader.runs(str(path), path, self._top)
        parts, first = [], 0
        for chunk in run.read():
            parts.append(run.finished(chunk, np.arange(len(chunk.frames)), first))
            first += len(chunk.frames)
        return np.concatenate(parts)
