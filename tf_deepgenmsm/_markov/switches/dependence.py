"""The test of whether two subsystems are independent: do the rates of each follow the state of the other?

Shares of time would mislead. They are correlated in time, and drift alike in runs that start alike. But if
a subsystem keeps to its own rates, each step less its expectation is new, and has no bearing on any other
subsystem's present state. The sum of their products is the score of a coupling.

A *signal* says whether one subsystem is in one of its states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson
from scipy.stats import t as student

from ..._data import slices
from ..differences import LEVEL, holm
from ..discrete_trajectory import NOWHERE, DiscreteTrajectory
from ..estimate import is_event
from ..intervals import Interval

_BLOCKS = 50
_MANY_RUNS = 20  # fewer blocks would cost the test much of its power
_FRAMES_AT_ONCE = 2**14  # in a pass over the paths of all subsystems


class Dependence(NamedTuple):
    """Two `subsystems` of which these `states` favour each other. `energy` is the log of the odds ratio."""

    subsystems: tuple[int, int]
    states: tuple[int, int]
    energy: Interval[float]
    p_value: float


def dependences(subsystems: Sequence[DiscreteTrajectory]) -> list[Dependence]:
    """Return the surest for each pair that has any, by Holm's method over all pairs of signals.

    The score's variance is the larger of the Markov model's and of that between blocks of time. The first is
    right for few jumps, and the second if they come in bursts.
    """
    if len(subsystems) < 2:
        return []
    owner, state = _numbered(subsystems)
    is_tested = np.array([subsystems[k].n_states > 2 for k in owner]) | (state == 1)
    owner, state = owner[is_tested], state[is_tested]
    scores, markov = _scores(subsystems, owner, state)
    a, b = np.nonzero(owner[:, None] < owner)
    variance = np.maximum(markov, len(scores) * scores.var(0, ddof=1))[a, b] + 1e-12
    z = scores.sum(0)[a, b] / np.sqrt(variance)
    p_values = holm(2 * student.sf(np.abs(z), len(scores) - 1))
    found: dict[tuple[int, int], Dependence] = {}
    for test in sorted(np.flatnonzero(p_values < LEVEL), key=lambda test: -abs(z[test])):
        pair = int(owner[a[test]]), int(owner[b[test]])
        if pair not in found:
            one, other = (subsystems[k] for k in pair)
            excess = variance[test] / markov[a[test], b[test]]
            states, energy = _favoured(one, other, state[a[test]], state[b[test]], excess)
            if energy.low > 0:
                found[pair] = Dependence(pair, states, energy, float(p_values[test]))
    return list(found.values())


def _numbered(subsystems: Sequence[DiscreteTrajectory]) -> np.ndarray:
    """Return [2, n]: for the states of all subsystems in a row, whose each is, and its number there."""
    return np.array([(k, i) for k, each in enumerate(subsystems) for i in range(each.n_states)]).T


def _scores(
    subsystems: Sequence[DiscreteTrajectory], owner: np.ndarray, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return those of all pairs of signals in each block, and the variance of their sum under the model."""
    paths = np.array([each.path for each in subsystems], np.int8)
    tables = [_signal_tables(subsystems[k], i) for k, i in zip(owner, state)]
    blocks = _blocks(subsystems[0])
    scores, variance = np.zeros((len(blocks), len(owner), len(owner))), np.zeros((len(owner), len(owner)))
    for block, first in zip(scores, blocks):
        for some in slices(0, len(first), _FRAMES_AT_ONCE):
            now, then = paths[:, first[some]], paths[:, first[some] + 1]
            entries = [table[:, now[k], then[k]] for k, table in zip(owner, tables)]
            signal, innovation, spread = np.stack(entries, 1)
            block += innovation @ signal.T
            variance += spread @ signal.T**2
    return scores + scores.swapaxes(1, 2), variance + variance.T


def _blocks(stays: DiscreteTrajectory) -> list[np.ndarray]:
    """Divide the steps. If the runs are many, none is cut: a slow motion may tie all its parts together."""
    steps, starts = stays.steps, stays.edges[1:-1]
    if len(starts) + 1 < _MANY_RUNS:
        return np.array_split(steps, _BLOCKS)
    runs = np.split(steps, np.searchsorted(steps, starts))
    shares = np.array_split(np.arange(len(runs)), min(len(runs), _BLOCKS))
    return [np.concatenate([runs[k] for k in share]) for share in shares]


def _signal_tables(stays: DiscreteTrajectory, state: int) -> np.ndarray:
    """Return [3, now, then]: the centred signal, its step less the expected one, and that one's variance.

    The last row and column are for `NOWHERE`, and are zero.
    """
    m = stays.n_states
    run_ends = np.bincount(stays.state[stays.is_last] + 1, minlength=m + 1)[1:]
    steps = np.maximum(stays.frames - run_ends, 1)
    chance = stays.jumps[:, state] / steps
    chance[state] = 1 - stays.jumps[state].sum() / steps[state]
    is_in = np.arange(m) == state
    signal = is_in - stays.frames[state] / stays.frames.sum()
    tables = np.broadcast_arrays(signal[:, None], is_in - chance[:, None], (chance * (1 - chance))[:, None])
    return np.pad(tables, [(0, 0), (0, 1), (0, 1)]).astype(np.float32)


def _favoured(
    one: DiscreteTrajectory, other: DiscreteTrajectory, i: int, j: int, excess: float
) -> tuple[tuple[int, int], Interval[float]]:
    """Return two states that favour each other, and by how much. `excess` widens the interval.

    If i and j avoid each other, then j gives way to the state that does best beside i.
    """
    energy, variance = _log_odds_ratio(one, other, i, j)
    if energy < 0:
        others = {k: _log_odds_ratio(one, other, i, k) for k in range(other.n_states) if k != j}
        j = max(others, key=lambda k: others[k][0] / np.sqrt(others[k][1]))
        energy, variance = others[j]
    margin = student.isf(LEVEL / 2, _BLOCKS - 1) * np.sqrt(variance * excess)
    return (int(i), int(j)), Interval(energy, float(energy - margin), float(energy + margin))


def _log_odds_ratio(
    one: DiscreteTrajectory, other: DiscreteTrajectory, i: int, j: int
) -> tuple[float, float]:
    """Return it and its variance, from how each one's rates of entry and exit change with the other.

    Each rate gets half a jump at the mean rate, so that one which was never seen stays finite.
    """
    paths = np.array([one.path, other.path])
    is_known, first = (paths != NOWHERE).all(0), one.steps
    first = first[is_known[first] & is_known[first + 1]]
    signals = paths == [[i], [j]]
    estimates, weights = [], []
    for own, given in (signals, signals[::-1]):
        cell = 2 * own[first] + given[first]
        time = np.bincount(cell, minlength=4).reshape(2, 2) + 0.5
        jumps = np.bincount(cell, own[first] != own[first + 1], 4).reshape(2, 2) + 0.5
        rates = np.log(jumps / (time + 0.5 * (time.sum(1) / jumps.sum(1))[:, None]))
        estimates.append(rates[0, 1] - rates[1, 1] - rates[0, 0] + rates[1, 0])
        weights.append(1 / (1 / jumps).sum())
    return float(np.average(estimates, weights=weights)), float(1 / sum(weights))


def metastable_pairs(
    subsystems: Sequence[DiscreteTrajectory], timescales: np.ndarray, neighbours: np.ndarray
) -> list[tuple[int, int]]:
    """Return the `neighbours` with a metastable joint state, which has a rate and outlasts both `timescales`.

    Independent subsystems have none, since their joint eigenvalues are products. Taken apart, two that have
    one would both miss their slowest process. It must be left less often than independence predicts, by
    Poisson's test with Bonferroni's correction. No subsystem is in two pairs: the surer wins.
    """
    owner, state = _numbered(subsystems)
    frames, exits, entries = _joint_counts(subsystems, owner, state)
    timescale = frames / np.maximum(exits, 1) * (1 - frames / subsystems[0].edges[-1])
    rate = 1 / np.concatenate([each.lifetimes for each in subsystems])
    is_tested = np.triu(neighbours, 1)[np.ix_(owner, owner)]
    a, b = np.nonzero(is_tested & (timescale > np.maximum.outer(timescales[owner], timescales[owner])))
    p_values = poisson.cdf(exits[a, b], frames[a, b] * (rate[a] + rate[b]))
    pairs: list[tuple[int, int]] = []
    for test in np.argsort(p_values)[: np.count_nonzero(p_values * is_tested.sum() < LEVEL)]:
        joint, pair = (a[test], b[test]), (int(owner[a[test]]), int(owner[b[test]]))
        if not is_event(entries[joint], exits[joint]) and not np.isin(pair, pairs).any():
            pairs.append(pair)
    return pairs


def _joint_counts(
    subsystems: Sequence[DiscreteTrajectory], owner: np.ndarray, state: np.ndarray
) -> list[np.ndarray]:
    """Return the frames, exits and entries of each two states."""
    paths, steps = np.array([each.path for each in subsystems], np.int8), subsystems[0].steps
    counts = np.zeros((3, len(owner), len(owner)))
    for some in slices(0, len(steps), _FRAMES_AT_ONCE):
        now, then = (paths[:, steps[some] + shift][owner] == state[:, None] for shift in (0, 1))
        inside = np.array([now, then, now & then], np.float32)
        counts += inside @ inside.swapaxes(1, 2)
    before, after, stayed = counts
    return [before, before - stayed, after - stayed]
