"""The coordinates along which new states are sought, a goal among them, and the least-counts search."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import mdtraj
import numpy as np

from ..._chemistry import heavy_atoms, rotatable_torsions
from ..._common.errors import InputError
from ..._coordinates import aligned
from ..._data import Focus, FrameSpec, Trajectories
from ..._inputs import read_trajectories, select_kept
from ..._io.sources import PathLike
from ..._markov import LeastCounts, RestartsMSM

_SLOW_DIRECTIONS = 3
_FEW = 3  # coordinates, which need no slow directions beside them
_MOST_COLUMNS = 256

Progress = Callable[[np.ndarray], np.ndarray]
Goal = Progress | Sequence[PathLike]

_CLEAR = 1.2  # nm between two groups, beyond which they are simply apart
_FORMS = "apart ATOMS ATOMS, together ATOMS ATOMS, or like FILE"


def progress_towards(goal: Goal, start: Trajectories) -> Progress:
    """`start` holds the user's structure alone."""
    if callable(goal):
        progress = _checked(goal)
        progress(start.frames[:1])
        return progress
    kind, *arguments = [goal] if isinstance(goal, str) else [*goal] or [""]
    if (kind, len(arguments)) not in (("apart", 2), ("together", 2), ("like", 1)):
        raise InputError(f"--goal: expected {_FORMS}; got {goal!r}")
    if start.topology is None:
        raise InputError(f"the goal {kind} is for molecules; for features, give a function of the frames")
    if kind == "like":
        return _likeness(Path(arguments[0]), start)
    one, other = (select_kept(start, str(atoms), "--goal") for atoms in arguments)
    if not len(other := np.setdiff1d(other, one)):
        raise InputError(f"--goal: {arguments[1]!r} has no atom that {arguments[0]!r} lacks")
    first = start.frames[:1][0]
    radii = [np.linalg.norm(first[atoms] - first[atoms].mean(0), axis=1).max() for atoms in (one, other)]

    def distance(frames: np.ndarray) -> np.ndarray:
        return np.linalg.norm(frames[:, one].mean(1) - frames[:, other].mean(1), axis=1)

    if kind == "together":
        return lambda frames: -distance(frames)
    return lambda frames: np.minimum(distance(frames), sum(radii) + _CLEAR)


def _likeness(path: Path, start: Trajectories) -> Progress:
    """Minus the RMSD of the heavy atoms, so the target needs no hydrogens."""
    target = read_trajectories(path)
    if target.topology is None or start.topology is None:
        raise InputError(f"{path}: is no structure, which --goal like needs")
    ours, theirs = (
        {(atom.residue.index, atom.name): atom.index for atom in map(top.atom, heavy_atoms(top))}
        for top in (start.topology, target.topology)
    )
    if ours.keys() != theirs.keys():
        residue, name = min(ours.keys() ^ theirs.keys())
        raise InputError(
            f"{path}: is not the start's molecule: only one has {name} in its residue {residue + 1}"
        )
    atoms, reference = list(ours.values()), target.frames[:1][0][[theirs[key] for key in ours]]
    reference = reference - reference.mean(0)
    return lambda frames: -np.sqrt(np.square(aligned(frames[:, atoms], reference) - reference).sum(2).mean(1))


def _checked(function: Progress) -> Progress:
    def progress(frames: np.ndarray) -> np.ndarray:
        values = np.asarray(function(frames), np.float64)
        if values.shape not in ((len(frames),), (len(frames), 1)) or not np.isfinite(values).all():
            raise InputError(
                f"the goal must give a finite number for each of {len(frames)} frames; got {values!r:.80}"
            )
        return values.ravel()

    return progress


class Search:
    """Along each torsion that can turn, or each column; the slowest directions of TICA; and the goal.

    Peptide bonds are left out, or the search would force them to cis.
    """

    def __init__(
        self,
        spec: FrameSpec,
        focus: Focus,
        msm: RestartsMSM | None,
        features_of: Callable[[np.ndarray], np.ndarray],
        goal: Progress | None,
    ) -> None:
        self._parts: list[Callable[[np.ndarray], np.ndarray]] = []
        self._angles: list[bool] = []
        self._has_goal = goal is not None
        if spec.topology is None:
            self._add_columns(spec)
        elif focus.ligand is None or focus.atoms is not None:
            self._add_torsions(spec, focus)
        is_plain = 0 < len(self._angles) <= _FEW and focus.ligand is None
        if msm is not None and not is_plain:
            axes = msm.microstates.projection[:, :_SLOW_DIRECTIONS]
            axes = axes if msm.series.axes is None else msm.series.axes @ axes
            self._add(lambda frames: features_of(frames) @ axes, [False] * axes.shape[1])
        if not self._angles:
            self._add(lambda frames: features_of(frames).sum(1), [False])
        if goal is not None:
            self._add(goal, [False])

    def _add(self, part: Callable[[np.ndarray], np.ndarray], angles: list[bool]) -> None:
        if angles:
            self._parts.append(part)
            self._angles += angles

    def _add_columns(self, spec: FrameSpec) -> None:
        count, scale = min(spec.shape[0], _MOST_COLUMNS), np.ones(spec.shape[0])
        for column, (low, high) in spec.periodic.items():
            scale[column] = 2 * np.pi / (high - low)
        self._add(lambda frames: (frames * scale)[:, :count], [k in spec.periodic for k in range(count)])

    def _add_torsions(self, spec: FrameSpec, focus: Focus) -> None:
        assert spec.topology is not None
        atoms, repeats = rotatable_torsions(spec.topology, focus.atoms)

        def torsions(frames: np.ndarray) -> np.ndarray:
            angles = mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, None), atoms)
            return angles * np.array(repeats, np.float32)

        self._add(torsions, [True] * len(atoms))

    def coordinates(self, frames: np.ndarray) -> np.ndarray:
        return np.column_stack([part(frames) for part in self._parts])

    def histograms(self, chunks: Iterable[np.ndarray]) -> LeastCounts:
        coordinates = np.concatenate([self.coordinates(chunk) for chunk in chunks])
        return LeastCounts(coordinates, np.array(self._angles), has_goal=self._has_goal)
