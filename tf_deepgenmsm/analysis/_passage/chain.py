"""First passages of a Markov chain that is watched at every frame. Times count frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import fractional_matrix_power

from ..._markov import normalise_rows, reaching

_MOST_ITERATIONS, _CONVERGED = 100, 1e-3  # of EM; the change is relative to a state's rate of leaving
_FAINT = 1e-3  # of a jump's rate by K. EM starts there if the root gives it none, since a zero can't grow
_NEARLY_ALL = 0.999
_TIMES_AN_OCTAVE = 24


def one_frame_matrix(K: np.ndarray, shares: np.ndarray, frames: int) -> np.ndarray:
    """Return the transition matrix P for which Pⁿ is likeliest to give K, whose lag has n `frames`.

    That is the n-th root of K, unless noise gives the root negative entries. To clip those would add flux, so
    EM goes on from there (Craig and Sendi, 2002). Each row of K weighs as its state's share.
    """
    if frames == 1:
        return K
    regular = K + 1e-12 * np.eye(len(K))  # a singular matrix may have no root
    root = fractional_matrix_power(regular, 1 / frames).real
    P = normalise_rows(np.where(root > 0, root, _FAINT * K / frames))
    possible = (K > 0) | np.eye(len(K), dtype=bool)
    pairs = (shares[:, None] + 1e-12) * K
    for _ in range(_MOST_ITERATIONS):
        before, P = P, normalise_rows(_expected_jumps(P * possible, pairs, frames))
        if (np.abs(P - before) <= _CONVERGED * (1 - np.diag(P))[:, None] + 1e-15).all():
            break
    return P * possible


def _expected_jumps(P: np.ndarray, pairs: np.ndarray, n: int) -> np.ndarray:
    """Return the jumps between `pairs` n frames apart: P ∘ Σₖ (Pᵀ)ᵏ (pairs / Pⁿ) (Pᵀ)ⁿ⁻¹⁻ᵏ."""
    ratio = pairs / (np.linalg.matrix_power(P, n) + 1e-300)
    block = np.block([[P.T, ratio], [np.zeros_like(P), P.T]])  # the sum is the corner of its power
    return P * np.linalg.matrix_power(block, n)[: len(P), len(P) :]


@dataclass(frozen=True, eq=False)
class FirstPassage:
    """The wait for the states marked in `is_target`, of runs that follow P from the distribution `start`."""

    P: np.ndarray
    start: np.ndarray
    is_target: np.ndarray

    @cached_property
    def _is_on_the_way(self) -> np.ndarray:
        """The states outside the target from which it can be reached."""
        return reaching(self.P, self.is_target) & ~self.is_target

    @cached_property
    def absorbing(self) -> list[int]:
        """The states that a run may enter first, and from which no way leads to the target."""
        entered = reaching((self.P * ~self.is_target[:, None]).T, self.start > 0)
        return np.flatnonzero(entered & ~self._is_on_the_way & ~self.is_target).tolist()

    @cached_property
    def mean(self) -> float:
        """Σᵢ startᵢ mᵢ, where m = 1 + P m outside the target. A trap ends the wait too, so it is a bound."""
        inner = self._is_on_the_way
        jumps = self.P - np.diag(np.diag(self.P))
        leaving = (np.diag(jumps.sum(1)) - jumps)[np.ix_(inner, inner)]
        return float(self.start[inner] @ np.linalg.solve(leaving, np.ones(inner.sum())))

    def survival(self, times: np.ndarray) -> np.ndarray:
        """Return the chance that the target has not been reached by each of `times`, which are whole."""
        power = self.P * ~self.is_target
        waiting = np.tile(self.start, (len(times), 1))
        for bit in range(int(times.max()).bit_length()):
            has_bit = (times >> bit) & 1 == 1
            waiting[has_bit] = waiting[has_bit] @ power
            power = power @ power
        return waiting.sum(1).clip(0, 1)

    @property
    def longest(self) -> int:
        """The first power of two by which nearly all runs have reached the target or a trap."""
        doubling = 2 ** np.arange(48)
        waiting = FirstPassage(self.P, self.start, ~self._is_on_the_way).survival(doubling)
        return int(doubling[waiting < 1 - _NEARLY_ALL].min(initial=doubling[-1]))


def times_until(last: float) -> np.ndarray:
    """Return whole times from 0 to `last` or just beyond, ever further apart."""
    octaves = np.arange(0, np.log2(last + 1) + 1 / _TIMES_AN_OCTAVE, 1 / _TIMES_AN_OCTAVE)
    return np.unique(np.append(0, np.round(2**octaves))).astype(np.int64)
