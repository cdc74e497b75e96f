"""Frames in the coordinates that show whether they follow from each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..frames import FrameSpec

if TYPE_CHECKING:
    import mdtraj

_MOST_ATOMS = 24


@dataclass(frozen=True, eq=False)
class View:
    """`of` takes frames to columns [n, k], or to atoms about their centre [n, atoms, 3].

    `periods` has each column's, or zero. `labels` are the categorical columns.
    """

    of: Callable[[np.ndarray], np.ndarray]
    periods: np.ndarray = field(default_factory=lambda: np.zeros(0))
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def moves(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """[n, columns]. An angle goes the short way round, a label moves by one, and atoms by their RMS."""
        moves = b - a
        if moves.ndim == 3:
            return np.sqrt(np.einsum("nax,nax->n", moves, moves) / moves.shape[1])[:, None]
        moves = np.abs(moves)
        if self.periods.any():
            moves = np.where(self.periods > 0, np.minimum(moves, np.abs(self.periods - moves)), moves)
        return np.where(self.labels, moves > 0, moves) if self.labels.any() else moves


def column_count(spec: FrameSpec) -> int:
    return spec.shape[0] if spec.topology is None else len(_quads(spec.topology))


def columns_view(spec: FrameSpec, picked: np.ndarray | slice = slice(None)) -> View:
    """Of some of a table's columns, or of a molecule's torsions."""
    if spec.topology is not None:
        import mdtraj

        quads = _quads(spec.topology)[picked]
        return View(
            lambda frames: mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, None), quads, periodic=False),
            np.full(len(quads), 2 * np.pi, np.float32),
        )
    columns = np.arange(spec.shape[0])[picked]
    periods = np.zeros(spec.shape[0])
    periods[list(spec.periodic)] = [high - low for low, high in spec.periodic.values()]
    return View(lambda frames: frames[:, picked], periods[picked], np.isin(columns, list(spec.categories)))


def atoms_view(topology: "mdtraj.Topology") -> View:
    """Of the largest molecule, since a loose partner may jump across the box."""
    from ..._chemistry import largest_molecule

    atoms = largest_molecule(topology)
    atoms = atoms[:: 1 + (len(atoms) - 1) // _MOST_ATOMS]

    def centred(frames: np.ndarray) -> np.ndarray:
        own = frames[:, atoms]
        return own - np.einsum("nax->nx", own)[:, None] / len(atoms)

    return View(centred)


def distances_view(n_atoms: int) -> View:
    """Each atom's distances from two others, which show where a loose partner is."""

    def distances(frames: np.ndarray) -> np.ndarray:
        return np.hstack([np.linalg.norm(frames - frames[:, [k]], axis=2) for k in (0, n_atoms // 2)])

    return View(distances)


def _quads(topology: "mdtraj.Topology") -> np.ndarray:
    """A torsion about each inner bond, or along beads that have none."""
    bonds = [(a.index, b.index) for a, b in topology.bonds]
    beside: dict[int, list[int]] = {}
    for a, b in bonds + [bond[::-1] for bond in bonds]:
        beside.setdefault(a, []).append(b)
    ends = [([a for a in beside[b] if a != c], b, c, [d for d in beside[c] if d != b]) for b, c in bonds]
    quads = [[before[0], b, c, after[0]] for before, b, c, after in ends if before and after]
    return np.array(quads or [[*range(k, k + 4)] for k in range(topology.n_atoms - 3)], int).reshape(-1, 4)
