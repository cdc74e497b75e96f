"""Rates from plain runs, given π: Trendelkamp-Schroer and Noé, Phys. Rev. X 6, 011009 (2016).

A jump in either direction shows the flux between two states, so runs that only go downhill give the uphill
rate too. Jumps are counted between *cores*, so that recrossings of a barrier are none.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._io import FrameStore, Trajectories
from ..matrices import normalise_rows

_RIM = 0.1  # of a state's frames: those nearest to each other state, which are outside its core
_SAMPLE = 2**21  # numbers


def core_sequences(chi: FrameStore, data: Trajectories) -> FrameStore:
    """The core in which each frame lies, or -1. A core is the bottom of a basin, as the weights show it."""
    assert data.weights is not None
    rows = chi.evenly(_SAMPLE // chi.shape[0], len(chi))
    logs, weights, m = np.log(chi[rows] + 1e-37), data.weights[rows] + 1e-300, chi.shape[0]
    margins, states = np.zeros((m, m)), logs.argmax(1)
    for i in np.unique(states):
        own = logs[states == i]
        for j, leads in enumerate((own[:, [i]] - own).T):
            order = np.argsort(leads)
            below = np.cumsum(weights[states == i][order])
            margins[i, j] = leads[order[np.searchsorted(below, _RIM / (m - 1) * below[-1])]]

    def cores(memberships: np.ndarray) -> np.ndarray:
        logs = np.log(memberships + 1e-37)
        states = logs.argmax(1)
        is_inside = (logs.max(1, keepdims=True) - logs >= margins[states]).all(1)
        return np.where(is_inside, states, -1).astype(np.int16)

    return chi.map(cores)


def last_cores(cores: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """At each tick of one run, from its first frame in a core on: the core that was last visited."""
    known = np.flatnonzero(cores >= 0)
    return np.repeat(cores[known], np.diff(ticks[known], append=ticks[-1] + 1))


def count_jumps_by_block(
    cores: FrameStore,
    data: Trajectories,
    n_states: int,
    shift: int,
    n_blocks: int = 1,
    *,
    to_the_ends: bool = False,
) -> np.ndarray:
    """[blocks, m, m]: the pairs of the plain runs that lie `shift` ticks apart, in blocks of time.

    `to_the_ends` adds the shorter pairs at each end of a run, which count as time by their length. Every jump
    is then counted alike, even in a run that was stopped as soon as it arrived.
    """
    assert data.weights is not None
    runs, starts, m = data.weights.plain_runs, data.starts, n_states
    counts, done, total = np.zeros((n_blocks, m, m)), 0, sum(data.lengths[run] for run in runs)
    for run in runs:
        frames = np.arange(starts[run], starts[run] + data.lengths[run])
        sequence = last_cores(cores[frames], data.timeline.elapsed(frames))
        ends = (
            np.arange(1, len(sequence) + shift - 1)
            if to_the_ends and len(sequence)
            else np.arange(shift, len(sequence))
        )
        first, last = np.maximum(ends - shift, 0), np.minimum(ends, len(sequence) - 1)
        block = ((done + (first + last) / 2 / max(len(sequence), 1) * len(frames)) * n_blocks / total).astype(
            int
        )
        np.add.at(counts, (block, sequence[first], sequence[last]), 1)
        np.add.at(counts, (block, sequence[first], sequence[first]), (last - first) / shift - 1)
        done += len(frames)
    return np.maximum(counts, 0)


def reversible_with(pi: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The most likely K in detailed balance with π. States that no jump joins stay apart."""
    from deeptime.markov.tools.estimation import transition_matrix

    K = np.eye(len(pi))
    n_groups, group = connected_components(counts > 0, directed=False)
    for members in (np.flatnonzero(group == k) for k in range(n_groups)):
        if len(members) > 1:
            own = np.ix_(members, members)
            K[own] = transition_matrix(
                counts[own],
                reversible=True,
                mu=normalise_rows(pi[members]),
                method="dense",
                warn_not_converged=False,
            )
    return K
