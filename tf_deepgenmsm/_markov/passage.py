"""Committors, passage times and reactive flux of any Markov chain: one-way, reducible or out of balance.

Nothing here takes detailed balance for granted, or tells small numbers from zero. Times count steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from .matrices import laplacian

_TINY = 1e-12  # the share of a state that the data never start from


class ReactiveFlux(NamedTuple):
    """`flux` [m, m] is that of reactive paths in each step, and `start` the weight of each source state."""

    flux: np.ndarray
    forward: np.ndarray
    backward: np.ndarray
    start: np.ndarray
    rate: float


def reaching(K: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Whether each state has a way into `states`, a mask. With Kᵀ, whether it has a way from them."""
    found, jumps = states.copy(), K > 0
    while (more := jumps[:, found].any(1) & ~found).any():
        found |= more
    return found


def reachability(jumps: np.ndarray) -> np.ndarray:
    """[m, m]: whether there is a way from each state to each other."""
    m = len(jumps)
    return jumps if jumps.all() else np.linalg.matrix_power(jumps | np.eye(m, dtype=bool), m)


def closed_classes(jumps: np.ndarray) -> list[np.ndarray]:
    """The groups of states that all reach each other, and that no jump leaves."""
    count, label = connected_components(jumps, connection="strong")
    groups = [label == k for k in range(count)]
    return [np.flatnonzero(group) for group in groups if not jumps[group][:, ~group].any()]


def _leaving(K: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """1 − K among the `inner` states."""
    return laplacian(K)[np.ix_(inner, inner)]


def forward_committor(K: np.ndarray, source: Sequence[int], target: Sequence[int]) -> np.ndarray:
    """The probability of reaching `target` before `source`. It is zero where the target is out of reach."""
    is_source, is_target = (np.isin(np.arange(len(K)), ends) for ends in (source, target))
    inner = reaching(K * ~is_source[:, None], is_target) & ~is_target
    q = is_target.astype(np.float64)
    q[inner] = np.linalg.solve(_leaving(K, inner), K[inner] @ q).clip(0, 1)
    return q


def mean_passage_steps(K: np.ndarray) -> np.ndarray:
    """[m, m], from state i to state j. Infinite if j may never be reached."""
    steps, is_ergodic = np.where(np.eye(len(K)), 0, np.inf), bool((K > 0).all())
    for j, is_target in enumerate(np.eye(len(K), dtype=bool)):
        sure = ~is_target
        if not is_ergodic:
            until_there = K * sure[:, None]
            sure &= ~reaching(until_there, ~reaching(until_there, is_target))
        steps[sure, j] = np.linalg.solve(_leaving(K, sure), np.ones(sure.sum()))
    return steps


def passage_if_any(K: np.ndarray, source: int, target: int) -> tuple[float, float]:
    """The probability of ever reaching `target`, which must be within reach, and the mean steps if it is."""
    arrival = forward_committor(K, [], [target])
    inner = (arrival > 0) & (np.arange(len(K)) != target)
    weighted_steps = np.zeros(len(K))
    weighted_steps[inner] = np.linalg.solve(_leaving(K, inner), arrival[inner])
    return float(arrival[source]), float(weighted_steps[source] / arrival[source])


def reactive_flux_of(
    K: np.ndarray, source: Sequence[int], target: Sequence[int], share: np.ndarray
) -> ReactiveFlux:
    """Transition path theory. The target must be within reach of the source.

    If equilibrium holds no passages, this is of runs that start among the sources by their `share`, and end
    where the target is reached or lost for good. That is the limit as a way back gets ever rarer.
    """
    is_source, is_target = (np.isin(np.arange(len(K)), ends) for ends in (source, target))
    forward, closed = forward_committor(K, source, target), closed_classes(K > 0)
    cycling = [group for group in closed if is_source[group].any() and is_target[group].any()]
    if cycling:
        visits = np.zeros(len(K))
        for group in cycling:
            visits[group] = (share[group].sum() + _TINY) * stationary(K[np.ix_(group, group)])
        visits /= visits.sum()
        start, lasting = visits * is_source, np.isin(np.arange(len(K)), np.concatenate(cycling))
    else:
        lasting = ~np.isin(np.arange(len(K)), np.concatenate(closed))
        visits = _visits(K, (share + _TINY) * is_source, lasting)
        start = visits * is_source
    # Visits since the source was last left, and before the target is reached: π q⁻.
    inner = ~is_source & ~is_target & (lasting | (forward > 0))
    since_source = start + _visits(K, start @ K, inner)
    counted = since_source @ reaching(K, is_target)
    flux = since_source[:, None] * K * forward * (1 - np.eye(len(K))) / (1 if cycling else counted)
    backward = np.divide(since_source, visits, out=np.zeros(len(K)), where=visits > 0)
    if not cycling:
        for group in closed:  # if one holds an end, that was the last to be seen
            entering, holds_end = K[:, group].sum(1), (is_source | is_target)[group].any()
            arriving = visits @ entering
            backward[group] = 0.0 if holds_end or not arriving else since_source @ entering / arriving
    backward[is_source], backward[is_target] = 1, 0
    rate = float(start @ K @ forward / counted)
    return ReactiveFlux(flux, forward, backward.clip(0, 1), start, rate)


def _visits(K: np.ndarray, arrivals: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The mean number of steps in each of the `inner` states, from `arrivals` there until they are left."""
    visits = np.zeros(len(K))
    visits[inner] = np.linalg.solve(_leaving(K, inner).T, arrivals[inner]).clip(0)
    return visits


def stationary(K: np.ndarray) -> np.ndarray:
    """Of irreducible chains [..., m, m], by Grassmann, Taksar and Heyman's elimination.

    It never subtracts. The diagonal is not read, so rates serve as well as probabilities.
    """
    reduced, pi, m = K.astype(np.float64), np.ones(K.shape[:-1]), K.shape[-1]
    for k in range(m - 1, 0, -1):
        reduced[..., :k, k] /= reduced[..., k, :k].sum(-1, keepdims=True)
        reduced[..., :k, :k] += reduced[..., :k, k, None] * reduced[..., None, k, :k]
    for k in range(1, m):
        pi[..., k] = (pi[..., :k] * reduced[..., :k, k]).sum(-1)
    return pi / pi.sum(-1, keepdims=True)
