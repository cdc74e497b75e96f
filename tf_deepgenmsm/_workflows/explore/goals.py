"""A goal gives each frame a number that the search tries to raise."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..._chemistry import heavy_atoms
from ..._common.errors import InputError
from ..._coordinates import aligned
from ..._io import PathLike, Trajectories, read_trajectories, select_kept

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
