"""How far each frame lies from the next, in columns, torsions or atoms."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._data import FrameSpec, Trajectories

if TYPE_CHECKING:
    import mdtraj

FALSE_ALARM = 1e-4  # the level of each test for jumps, over all that it tries
NEIGHBOURS = 50  # steps, which set the usual length among them
_MOST_ATOMS, _SAMPLE = 24, 2**13  # these, and the next, only bound the work
_MOST_FRAMES, _MOST_NUMBERS, _STRETCHES = 2**19, 2**23, 16


@dataclass(frozen=True, eq=False)
class View:
    """A map `of` from frames to columns [n, k], or to atoms about their centre [n, atoms, 3].

    `periods` has each column's, or zero. `labels` are the categorical columns.
    """

    of: Callable[[np.ndarray], np.ndarray]
    periods: np.ndarray = field(default_factory=lambda: np.zeros(0))
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def moves(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return distances [n, columns]: an angle's the short way, a label's 0 or 1, and atoms' RMS."""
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
    """View some of a table's columns, or of a molecule's torsions."""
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
    """View atoms of the largest molecule only, since a loose partner may jump across the box."""
    from .._chemistry import largest_molecule

    atoms = largest_molecule(topology)
    atoms = atoms[:: 1 + (len(atoms) - 1) // _MOST_ATOMS]

    def centred(frames: np.ndarray) -> np.ndarray:
        picked = frames[:, atoms]
        return picked - np.einsum("nax->nx", picked)[:, None] / len(atoms)

    return View(centred)


def distances_view(n_atoms: int) -> View:
    """View each atom's distances from two others, which show where a loose partner is."""

    def distances(frames: np.ndarray) -> np.ndarray:
        return np.hstack([np.linalg.norm(frames - frames[:, [k]], axis=2) for k in (0, n_atoms // 2)])

    return View(distances)


def _quads(topology: "mdtraj.Topology") -> np.ndarray:
    """Return the atoms of a torsion about each inner bond, or along beads that have no bonds."""
    bonds = [(a.index, b.index) for a, b in topology.bonds]
    beside: dict[int, list[int]] = {}
    for a, b in bonds + [bond[::-1] for bond in bonds]:
        beside.setdefault(a, []).append(b)
    ends = [([a for a in beside[b] if a != c], b, c, [d for d in beside[c] if d != b]) for b, c in bonds]
    quads = [[before[0], b, c, after[0]] for before, b, c, after in ends if before and after]
    return np.array(quads or [[*range(k, k + 4)] for k in range(topology.n_atoms - 3)], int).reshape(-1, 4)


class Steps:
    """The steps of one tick in one `View` of the data, or in evenly spread stretches if they are large.

    Attributes:
        values: of each frame that is looked at.
        rows: of `values`, at which each step starts.
        frames, runs: of the start of each step.
        moves: [steps, columns], in units of each column's mean.
    """

    def __init__(self, data: Trajectories, view: View) -> None:
        self.data, self.view = data, view
        total, size = len(data.frames), data.frames.chunk_frames
        room = min(_MOST_FRAMES, _MOST_NUMBERS // view.of(data.frames[:1]).size)
        frames = np.arange(min(total, room))
        if total > room:
            starts = np.linspace(0, total - room // _STRETCHES, _STRETCHES).astype(int)
            frames = (starts[:, None] + np.arange(room // _STRETCHES)).ravel()
        pieces = (frames[k : k + size] for k in range(0, len(frames), size))
        self.values = np.concatenate([view.of(data.frames[piece]) for piece in pieces])
        self._ticks = data.timeline.ticks_of(frames)
        self.rows = self._followed_by(1)
        self.frames = frames[self.rows]
        self.runs = data.runs_of(self.frames)
        moves = view.moves(self.values[:-1], self.values[1:])[self.rows]
        self._unit = moves.mean(0) + 1e-30
        self.moves = moves / self._unit

    def _followed_by(self, ticks: int) -> np.ndarray:
        return np.flatnonzero(self._ticks[ticks:] - self._ticks[:-ticks] == ticks)

    def between(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return the distances between any rows, in the units of `moves`."""
        return self.view.moves(self.values[first], self.values[last]) / self._unit

    @cached_property
    def unrelated(self) -> np.ndarray:
        """The distances between random rows, in the units of `moves`."""
        return self.between(*np.random.default_rng(0).integers(len(self.values), size=(2, _SAMPLE)))

    @cached_property
    def growth(self) -> np.ndarray:
        """How much further each column moves in four ticks than in one, jumps apart. Diffusion gives 2."""
        rows = self._followed_by(4)
        if len(rows := rows[:: 1 + len(rows) // _SAMPLE]) < 2 * NEIGHBOURS:
            return np.zeros(self.moves.shape[1])
        near, far = (np.quantile(self.between(rows, rows + ticks), 0.3, axis=0) for ticks in (1, 4))
        return np.divide(far, near, out=np.zeros(len(near)), where=near > 0)

    def usual(self, values: np.ndarray) -> np.ndarray:
        """Return for each step the greatest median of `values` in its block and the two beside it."""
        blocks = np.pad(values, (0, -len(values) % NEIGHBOURS), "reflect").reshape(-1, NEIGHBOURS)
        return np.repeat(maximum_filter1d(np.median(blocks, 1), 3), NEIGHBOURS)[: len(values)]

    def beside_usual(self, lengths: np.ndarray) -> np.ndarray:
        """Return each step's length in units of the `usual` one there, or 0 where nothing moves."""
        usual = self.usual(lengths)
        return np.divide(lengths, usual, out=np.zeros(len(usual)), where=usual > 0)
