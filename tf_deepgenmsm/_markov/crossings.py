"""Counting how often the data really pass from one set of states to another.

A frame is in the *core* of a set if its membership is clear, and the visit lasts a lag. A crossing leads from
one core to the other. So a frame that touches the barrier and falls back, or one that χ mistakes, is none.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._data import FrameStore, Trajectories
from .connectivity import EMPTY
from .estimate import Crossings, Estimate
from .matrices import count_jumps, normalise_rows, without_states

_CLEAR = 0.9  # of the membership that is typical of a set's own frames
SHORT_EXCURSION = 0.05  # of the timescale; about as many real visits are shorter than this, and go uncounted
_SHORT_RUN = 20  # lags
_MOST_CUT = 0.9  # of a run, that can be its equilibration
_SAMPLE = 2**20  # numbers
_STRAY = 1e-4  # of the frames: so few in a state, with no stay of a lag, have only touched its border
_MINORITY, _BULK = 0.5, 0.8

AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)


class PreviousCore:
    """Follows runs from core to core, through chunks of frames in the order of time."""

    def __init__(self) -> None:
        self.last_run, self._core = -1, 0

    def __call__(self, runs: np.ndarray, cores: np.ndarray) -> np.ndarray:
        """Return the core from which each frame's was reached. A run's first is reached from itself."""
        earlier_runs, earlier = np.append(self.last_run, runs), np.append(self._core, cores)
        self.last_run, self._core = earlier_runs[-1], earlier[-1]
        return np.where(earlier_runs[:-1] == runs, earlier[:-1], cores)


def with_crossings(estimate: AnyEstimate, chi: FrameStore, data: Trajectories, lag: int) -> AnyEstimate:
    """Return the estimate with the crossings of its processes, and the transitions between its states."""
    return replace(
        estimate,
        crossings=count_crossings(estimate, chi, data, lag),
        transitions=count_transitions(chi, data, lag),
        pairs_per_crossing=lag // data.stride,
    )


def as_observed(estimate: Estimate, chi: FrameStore, data: Trajectories, lag: int) -> Estimate:
    """Return the estimate with its crossings, and with no link or way back in K that the runs never took.

    Soft memberships give every jump some probability, and a generated run would make it. Taking one out
    changes the processes, so their crossings are counted again.
    """
    K = without_false_links(estimate.transition_matrix, chi, data, lag)
    estimate = with_crossings(replace(estimate, transition_matrix=K), chi, data, lag)
    while not np.array_equal(estimate.observed_matrix, estimate.transition_matrix):
        estimate = replace(estimate, transition_matrix=estimate.observed_matrix)
        estimate = replace(estimate, crossings=count_crossings(estimate, chi, data, lag))
    return estimate


def count_crossings(
    estimate: Estimate, chi: FrameStore, data: Trajectories, lag: int
) -> tuple[Crossings, ...]:
    """For each process, slowest first. One that went only one way is given in that direction.

    `chi` holds the memberships of every frame of `data`.
    """
    sides = [_sides(estimate, k) for k in range(len(estimate.eigenvalues))]
    member = np.zeros((chi.shape[0], 2 * len(sides)), np.float32)
    for k, states in enumerate(states for both in sides for states in both):
        member[states, k] = 1
    frames_long = estimate.timescales(lag / data.stride)
    counters = [_CrossingCounter(SHORT_EXCURSION * min(length, max(data.lengths))) for length in frames_long]
    for frames, run, in_core in _visits(member, _clear_levels(chi, member), chi, data, lag):
        for k, counter in enumerate(counters):
            counter.add(frames, run, in_core[:, 2 * k], in_core[:, 2 * k + 1])
    for counter in counters:
        counter.close()
    totals = chi.workers.sum(np.array([[each.forward, each.backward, len(each.runs)] for each in counters]))
    return tuple(
        Crossings(source, target, forward, backward, runs)
        if forward or not backward
        else Crossings(target, source, backward, 0, runs)
        for (source, target), (forward, backward, runs) in zip(sides, totals.tolist())
    )


def count_transitions(chi: FrameStore, data: Trajectories, lag: int) -> np.ndarray:
    """[m, m]: the crossings from each state's core to each other's. The diagonal counts their frames."""
    m = chi.shape[0]
    counts, previous = np.zeros((m, m), np.int64), PreviousCore()
    for _, run, inside in _core_visits(chi, data, lag):
        rows, states = np.nonzero(inside)
        before = previous(run[rows], states)
        counts += count_jumps(before, states, m) + np.diag(np.bincount(states[before != states], minlength=m))
    return chi.workers.sum(counts)


def connected_groups(K: np.ndarray, chi: FrameStore, data: Trajectories, lag: int) -> np.ndarray:
    """A number for each state, the same for those that runs join, directly or through others.

    To get over the barrier is enough here: short runs join states though none reaches from core to core.
    """
    m = len(K)
    visited = np.zeros((len(data), m), bool)
    for _, run, inside in _visits(np.eye(m, dtype=np.float32), np.full(m, 0.5), chi, data, lag):
        rows, states = np.nonzero(inside)
        visited[run[rows], states] = True
    visited = chi.workers.max(visited)
    joined = visited.T @ visited
    seen = np.flatnonzero(visited.any(0))
    if not len(seen):
        return np.zeros(m, int)
    for state in np.setdiff1d(np.arange(m), seen):  # with no frames of its own, it goes where it leads
        joined[state, seen[K[state, seen].argmax()]] = True
    return connected_components(joined, directed=False)[1]


def without_false_links(K: np.ndarray, chi: FrameStore, data: Trajectories, lag: int) -> np.ndarray:
    """Return K without any jump between different `connected_groups`."""
    group = connected_groups(K, chi, data, lag)
    kept = K * (group[:, None] == group)
    return kept / kept.sum(1, keepdims=True) if group.any() else K


def stretches_within(states: list[int], chi: FrameStore, data: Trajectories, lag: int) -> np.ndarray:
    """The [start, stop) of the frames between cores of these states, and from those to the ends of runs."""
    signs = np.where(np.isin(np.arange(chi.shape[0]), states), 1, -1)
    visits = _core_visits(chi, data, lag)
    sides = np.concatenate([(inside @ signs).astype(np.int8) for _, _, inside in visits])
    stretches: list[tuple[int, int]] = []
    for start, length in zip(data.starts, data.lengths):
        cores = start + np.flatnonzero(sides[start : start + length])
        first, after = np.flatnonzero(np.diff(sides[cores] > 0, prepend=False, append=False)).reshape(-1, 2).T
        lows, highs = np.append(start, cores[1:]), np.append(cores[:-1] + 1, start + length)
        stretches += zip(lows[first], highs[after - 1])
    return np.array(stretches, np.int64).reshape(-1, 2)


def _visits(
    member: np.ndarray,
    level: np.ndarray,
    chi: FrameStore,
    data: Trajectories,
    lag: int,
    in_short_runs: float | None = None,
) -> Iterator[tuple[np.ndarray, ...]]:
    """For chunks of own frames: their numbers and runs, and whether each is above a set's `level` to stay.

    `member` [m, sets] says which states make up each set. A short run may have a level of its own.
    """
    shift, lengths = lag // data.stride, np.array(data.lengths)
    for first in chi.own_range[:: chi.chunk_frames]:
        frames = np.arange(first, min(first + chi.chunk_frames, chi.own_range.stop))
        run = data.runs_of(frames)
        short = lengths[run] <= _SHORT_RUN * shift  # such a run can't show whether a visit at its end lasts
        lasts = np.zeros((len(frames), len(level)), bool)
        for neighbour in (data.timeline.shifted(frames, way) for way in (-shift, shift)):
            exists = neighbour >= 0
            still = chi.own_at(np.where(exists, neighbour, frames)) @ member > np.maximum(level / 2, 0.4)
            lasts |= still & (exists | short)[:, None]
        level_of_run = level if in_short_runs is None else np.where(short[:, None], in_short_runs, level)
        yield frames, run, (chi.own_at(frames) @ member > level_of_run) & lasts


def _core_visits(chi: FrameStore, data: Trajectories, lag: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Return the `_visits` to the core of each single state."""
    member = np.eye(chi.shape[0], dtype=np.float32)
    return _visits(member, _clear_levels(chi, member), chi, data, lag, in_short_runs=0.5)


def _clear_levels(chi: FrameStore, member: np.ndarray) -> np.ndarray:
    return np.array([clear_level(each) for each in (chi.sample(_SAMPLE // len(member)) @ member).T])


def clear_level(membership: np.ndarray) -> float:
    """Return the membership of a set above which a frame is in its core."""
    inside = membership[membership > 0.5]
    return max(0.5, _CLEAR * float(np.median(inside))) if len(inside) else _CLEAR


class _CrossingCounter:
    """Counts the changes of side, from chunks of frames. A *stay* is a stretch of core frames on one side.

    A stay shorter than `least` frames, between two others, is a short excursion and is passed over.
    """

    def __init__(self, least: float) -> None:
        self.forward = self.backward = 0
        self.runs: set[int] = set()
        self._least = least
        self._open = np.zeros((0, 3), np.int64)  # rows (run, side, frame): the ends of the last stay so far
        self._previous = PreviousCore()  # of the stays that count

    def add(self, frames: np.ndarray, run: np.ndarray, in_source: np.ndarray, in_target: np.ndarray) -> None:
        rows = np.vstack([self._open, np.stack([run, in_target, frames], 1)[in_source | in_target]])
        if not len(rows):
            return
        changes = 1 + np.flatnonzero((rows[1:, :2] != rows[:-1, :2]).any(1))
        first, last = rows[np.append(0, changes)], rows[np.append(changes - 1, -1)]
        self._open = np.stack([first[-1], last[-1]])
        runs = np.append(self._previous.last_run, first[:, 0])
        between_two = (runs[1:-1] == runs[:-2]) & (runs[1:-1] == runs[2:])
        is_excursion = between_two & (last[:-1, 2] - first[:-1, 2] + 1 < self._least)
        self._accept(first[:-1][~is_excursion, :2])

    def close(self) -> None:
        self._accept(self._open[:1, :2])

    def _accept(self, stays: np.ndarray) -> None:
        run, side = stays.T
        crossed = self._previous(run, side) != side
        self.forward += int(side[crossed].sum())
        self.backward += int((1 - side[crossed]).sum())
        self.runs.update(run[crossed].tolist())


def _sides(estimate: Estimate, k: int) -> tuple[list[int], list[int]]:
    """The states at the two ends of process k's eigenvector, those with more of the data first."""
    closed = estimate.closed_sets
    if k < len(closed) - 1:
        return closed[0].tolist(), closed[k + 1].tolist()
    r, share, spans = _eigenfunction(estimate, k)
    low, high = (_typical(r, share * (sign * r > 0)) for sign in (-1, 1))
    margin = (high - low) / 4
    lower, upper = np.flatnonzero(spans & (r < low + margin)), np.flatnonzero(spans & (r > high - margin))
    source, target = (lower, upper) if share[lower].sum() >= share[upper].sum() else (upper, lower)
    return source.tolist(), target.tolist()


def target_side(estimate: Estimate, k: int) -> list[int]:
    """The states that lie nearer to the rarer end of process k than to the other. Never none, nor all."""
    source, target = _sides(estimate, k)
    if k < len(estimate.closed_sets) - 1:
        return target
    r, share, spans = _eigenfunction(estimate, k)
    if not (source and target):
        return [int(np.argmax(np.abs(r) * spans))]
    start, end = (np.average(r[side], weights=share[side]) for side in (source, target))
    return np.flatnonzero(spans & (np.abs(r - end) < np.abs(r - start))).tolist()


def active_ends(estimate: Estimate, k: int) -> tuple[list[int], list[int]]:
    """The two sides of process k, without bystanders: states that hold most of a side, but take no part.

    A process inside a rare basin has all the common states on one side. It is not they that change.
    """
    seen = estimate.crossings
    source, target = _sides(estimate, k) if seen is None else (list(seen[k].source), list(seen[k].target))
    if k < len(estimate.closed_sets) - 1 or not (source and target):
        return source, target
    r, share, _ = _eigenfunction(estimate, k)
    relative_loss = np.maximum(-np.sign(share[target] @ r[target]) * r, 0)
    moved = share * relative_loss  # the probability that each state loses
    active = [i for i in source if relative_loss[i] * share[source].sum() > moved[source].sum()]
    holds_little = share[active].sum() < _MINORITY * share[source].sum()
    does_most = moved[active].sum() > _BULK * moved[source].sum()
    return (active if holds_little and does_most else source), target


def _eigenfunction(estimate: Estimate, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Process k's, real and with mean zero; each state's share of the data; and which states it spans."""
    K = estimate.transition_matrix
    share = estimate.shares
    values, vectors = np.linalg.eig(K)
    r = vectors[:, np.argmin(np.abs(values - estimate.eigenvalues[k]))]
    group = connected_components(K > 1e-200, directed=False)[1]
    spans = group == group[np.argmax(share * np.abs(r) ** 2)]
    spans[estimate.unvisited] = False
    share = normalise_rows(share * spans)
    r = r - share @ r
    r = r * np.exp(-0.5j * np.angle(share @ r**2))  # a complex one is turned to lie along the real axis
    return (r.imag if estimate.eigenvalues[k].imag < -1e-9 else r.real), share, spans


def _typical(r: np.ndarray, share: np.ndarray) -> float:
    """The value at which most of the variance on one side lies."""
    return float(share @ r**2 / (share @ r)) if share @ np.abs(r) > 0 else 0.0


def equilibration_ticks(estimate: Estimate, chi: FrameStore, data: Trajectories) -> int | None:
    """If all runs start in states that they leave for good: the tick by which the last has left them."""
    if len(estimate.connectivity.never_entered) != 1:
        return None
    inside = chi.map(lambda some: some[:, estimate.connectivity.never_entered[0]].sum(1) - 0.5)
    ends = []
    for start, length in zip(data.starts, data.lengths):
        lead = np.cumsum(inside[start : start + length], dtype=np.float64)
        if lead.max() <= 0 or lead.argmax() >= _MOST_CUT * (length - 1):
            return None
        ends.append(start + lead.argmax() + 1)
    return int(data.timeline.elapsed(np.array(ends)).max())


def likeliest_states(chi: FrameStore) -> FrameStore:
    return chi.map(lambda memberships: memberships.argmax(1).astype(np.int16))


def without_unvisited(estimate: Estimate, chi: FrameStore, data: Trajectories, lag: int) -> Estimate:
    """Take out of K the states that χ has for other systems. They would have rates from χ's faint tails."""
    K, counts = estimate.transition_matrix, estimate.effective_counts
    frames = np.sum([np.bincount(chunk.argmax(1), minlength=len(K)) for chunk in chi.chunks()], 0)
    unvisited = frames < max(EMPTY, _STRAY * len(chi))
    if unvisited.any():
        unvisited &= (frames < EMPTY) | (np.diag(count_transitions(chi, data, lag)) == 0)
    return Estimate(without_states(K, unvisited, counts), counts * ~unvisited)
