"""Whether a frame says anything about the next."""

import itertools
import math

import numpy as np
from scipy.special import ndtri

from .._data import LaggedPairs, Trajectories
from .steps import View, atoms_view, column_count, columns_view, distances_view

_MISSED = 0.01  # how often frames in no order may seem to have one
_SHORTEST_RUN = 20  # frames
_FIRST_LOOK, _MOST_PAIRS = 512, 2**16


def memory_of(data: Trajectories) -> tuple[bool, int]:
    """Test whether a coordinate is nearer to its next value than to others of its run. Counts the pairs."""
    views = [columns_view(data.spec)] if column_count(data.spec) else []
    if data.topology is not None:
        views += [atoms_view(data.topology), distances_view(data.topology.n_atoms)]
    room = int(np.clip(64 * _MOST_PAIRS // math.prod(data.spec.shape), 4 * _FIRST_LOOK, _MOST_PAIRS))
    for count, view in itertools.product((_FIRST_LOOK, room), views):
        scores, pairs = memory_scores(data, view, count)
        if not pairs or scores.max() > -ndtri(_MISSED / len(scores)):
            return True, pairs
    return any(_runs_lie_apart(data, view) for view in views), pairs


def _spread_steps(data: Trajectories, count: int) -> np.ndarray:
    pairs = LaggedPairs.of(data, data.stride, quiet=True)
    return pairs.first_frames(np.unique(np.linspace(0, len(pairs) - 1, count).astype(int)))


def _runs_lie_apart(data: Trajectories, view: View) -> bool:
    """Tell whether each run stays in a separate well, which is a memory if nothing else is."""
    first = _spread_steps(data, _FIRST_LOOK)
    now, following = view.of(data.frames[first]), view.of(data.frames[first + 1])
    others = np.random.default_rng(0).permutation(now)
    return bool((view.moves(now, others).mean(0) > 2 * view.moves(now, following).mean(0)).any())


def memory_scores(data: Trajectories, view: View, count: int = _FIRST_LOOK) -> tuple[np.ndarray, int]:
    """Return by how many standard errors each column shows a memory, and on how many pairs that rests."""
    first, lengths = _spread_steps(data, count), np.array(data.lengths)
    run = data.runs_of(first)
    first, run = (each[lengths[run] >= _SHORTEST_RUN] for each in (first, run))
    if not len(first):
        return np.zeros(0), 0
    others = data.starts[run] + np.random.default_rng(0).integers(0, lengths[run] - 1, (3, len(first)))
    others += others >= first
    now = view.of(data.frames[first])
    following, *random = (view.moves(now, view.of(data.frames[frames])) for frames in (first + 1, *others))
    gains = np.mean(np.square(random), 0, np.float64) - np.square(following)
    return gains.mean(0) / (gains.std(0) + 1e-300) * np.sqrt(len(gains)), len(gains)
