"""Two coordinates in which the states lie apart."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.optimize import minimize
from scipy.spatial import cKDTree

from ..._models.internals import ModelInternals
from ...analysis import Explanation
from ...analysis._explanation import StratifiedSample

_APART = 0.8  # of every state's frames must lie among their own
_JUDGED = 200  # frames of each state
_NEIGHBOURS = 7
_FEWEST_FRAMES = 20  # a state with fewer doesn't count
_MOST_DESCRIPTORS, _MOST_FEATURES, _MOST_DIRECTIONS, _STARTS = 6, 400, 20, 6


@dataclass(frozen=True, eq=False)
class StateMap:
    """`overlapping` are the states of which many frames lie among another's."""

    labels: list[str]
    points: np.ndarray
    weights: np.ndarray
    memberships: np.ndarray
    overlapping: list[int]


def state_map(
    internals: ModelInternals, sample: StratifiedSample, explanation: Explanation, usual: StateMap | None
) -> StateMap:
    """The first that keeps every state apart, or else the best.

    They are tried from the most familiar on: `usual` (the columns, or a Ramachandran plot), two named
    quantities, and a mix of the features that χ sees.
    """
    if usual is not None and usual.points.shape[1] == 1:
        return usual
    tried = []
    for candidate in itertools.chain(
        [usual] if usual else [], _named(sample, explanation), _mixed(internals, sample)
    ):
        own = _among_their_own(candidate.points, candidate.memberships.argmax(1))
        overlapping = [state for state, share in own.items() if share < _APART]
        found = replace(candidate, overlapping=overlapping)
        if not overlapping:
            return found
        tried.append((sum(own.values()) / len(own), found))
    return max(tried, key=lambda each: each[0])[1]


def _among_their_own(points: np.ndarray, states: np.ndarray) -> dict[int, float]:
    """Each state's share of frames whose neighbours are mostly its own, were all states as common."""
    groups = [
        np.flatnonzero(states == state) for state in np.flatnonzero(np.bincount(states) >= _FEWEST_FRAMES)
    ]
    if len(groups) < 2:
        return {}
    rows = np.concatenate([group[:: 1 + len(group) // _JUDGED] for group in groups])
    points, states = points[rows] / (points[rows].std(0) + 1e-30), states[rows]
    neighbours = cKDTree(points).query(points, 1 + _NEIGHBOURS)[1][:, 1:]
    at_home = (states[neighbours] == states[:, None]).mean(1) > 0.5
    return {int(state): float(at_home[states == state].mean()) for state in np.unique(states)}


def _of_sample(sample: StratifiedSample, labels: list[str], points: np.ndarray) -> StateMap:
    return StateMap(labels, points.astype(np.float64), sample.weights, sample.memberships, [])


def _named(sample: StratifiedSample, explanation: Explanation) -> Iterator[StateMap]:
    """Pairs of the quantities that the sentences name most."""
    totals: dict[str, float] = {}
    for feature in (feature for state in explanation.states for feature in state.features):
        totals[feature.name] = totals.get(feature.name, 0) + feature.score
    descriptors = sample.descriptors
    column = {descriptor.name: k for k, descriptor in enumerate(descriptors.each)}
    totals = {name: total for name, total in totals.items() if not descriptors.each[column[name]].labels}
    best = [column[name] for name in sorted(totals, key=lambda name: -totals[name])[:_MOST_DESCRIPTORS]]
    for pair in itertools.combinations(best, 2):
        both = [descriptors.each[k] for k in pair]
        labels = [f"{each.name} ({each.unit})" if each.unit else each.name for each in both]
        yield _of_sample(sample, labels, descriptors.values[:, pair])


def _mixed(internals: ModelInternals, sample: StratifiedSample) -> Iterator[StateMap]:
    features = internals.features_of(sample.frames)
    if features.shape[1] > _MOST_FEATURES:
        features = features @ np.random.default_rng(0).normal(size=(features.shape[1], _MOST_FEATURES))
    labels = [f"{place} mix of the model's features" for place in ("first", "second")]
    yield _of_sample(sample, labels, _best_plane(features, sample.states))
    logits = np.log(sample.memberships + 1e-30)
    labels = [f"{place} mix of the log memberships" for place in ("first", "second")]
    yield _of_sample(sample, labels, _best_plane(logits - logits.mean(1, keepdims=True), sample.states))


def _best_plane(features: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The projection [frames, 2] in which the states' means are least crowded, in units of their spread.

    Fisher's discriminants give the space. His first two would spend the plane on the farthest states.
    """
    present, label = np.unique(states, return_inverse=True)
    means = np.stack([features[states == state].mean(0, np.float64) for state in present])
    residuals = (features - means[label]) / np.sqrt(np.bincount(label) * len(present))[label, None]
    within = residuals.T @ residuals
    within += (1e-3 * np.trace(within) / len(within) + 1e-12) * np.eye(len(within))
    centred = means - means.mean(0)
    count = int(np.clip(len(present) - 1, 2, _MOST_DIRECTIONS))
    directions = scipy.linalg.eigh(centred.T @ centred, within)[1][:, ::-1][:, :count]
    if directions.shape[1] <= 2:
        return features @ directions
    i, j = np.triu_indices(len(present), 1)
    gaps = (means[i] - means[j]) @ directions

    def plane(flat: np.ndarray) -> np.ndarray:
        return np.linalg.qr(flat.reshape(-1, 2))[0]

    def crowding(flat: np.ndarray) -> float:
        return float(np.log(np.sum((1 + np.square(gaps @ plane(flat)).sum(1) / 4) ** -2)))

    starts = np.random.default_rng(0).normal(size=(_STARTS, 2 * directions.shape[1]))
    best = min(
        (minimize(crowding, start, options={"maxiter": 60}) for start in starts), key=lambda found: found.fun
    )
    return features @ directions @ plane(best.x)
