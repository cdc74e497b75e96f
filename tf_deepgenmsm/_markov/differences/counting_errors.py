"""The errors that follow from how few jumps were seen.

A bootstrap can't see them: a block that holds a state's only visit carries its length and its end together.
"""

from collections.abc import Callable

import numpy as np

from ..kinetics import Kinetics
from ..matrices import normalise_rows

_NUDGE = 1e-4
_NEGLIGIBLE = 0.01  # jumps
_FEWEST_DEGREES = 2  # states that are joined both ways have two crossings
_SLOW = 3  # lags: the crossings of a faster process can't be counted


def independent_jumps(kinetics: Kinetics) -> np.ndarray:
    """[m, m]: those that K expects among pairs that don't overlap, but no more than were seen to cross."""
    expected = kinetics.visits[:, None] * kinetics.transition_matrix / (kinetics.pairs_per_crossing or 1)
    seen_share = np.ones_like(expected)
    for seen, time in zip(kinetics.crossings or (), kinetics.timescales):
        across = np.zeros(expected.shape, bool)
        across[np.ix_(seen.source, seen.target)] = across[np.ix_(seen.target, seen.source)] = True
        if time >= _SLOW * kinetics.lag_time and expected[across].any():
            share = max(seen.forward + seen.backward, 1) / expected[across].sum()
            seen_share[across] = np.minimum(seen_share[across], share)
    return expected * seen_share


def counting_errors(
    figures_of: Callable[[np.ndarray], np.ndarray], K: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each figure's standard error if `jumps` are Poisson counts, and Satterthwaite's degrees of freedom."""
    figures = figures_of(K)
    variance, doubt = np.zeros((2, len(figures)))
    for i, j in np.argwhere(jumps > _NEGLIGIBLE):
        nudged = K.copy()
        nudged[i, j] *= 1 + _NUDGE
        part = ((figures_of(normalise_rows(nudged)) - figures) / _NUDGE) ** 2 / jumps[i, j]
        variance += part
        doubt += part**2 / jumps[i, j]
    return np.sqrt(variance), np.maximum(variance**2 / np.maximum(doubt, 1e-300), _FEWEST_DEGREES)
