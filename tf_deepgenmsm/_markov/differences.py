"""Whether two chains on the same states differ by more than chance.

A state may be absent from one. If both enter it at one rate, and the other did so n times, then no visit in a
time that is r times as long has the chance (1 + r)⁻ⁿ. Solved for a chance of 5%, that also bounds the rate,
and with the other's lifetime the population.

Errors of counting are taken as Poisson's. A bootstrap can't see them: a block that holds a state's only visit
carries its length and its end together.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from .crossings import active_ends
from .estimate import Estimate
from .matrices import normalise_rows, without_states

LEVEL = 0.05  # the chance that any difference is claimed where there is none
_POWER = 0.8
_NUDGE = 1e-4
_NEGLIGIBLE = 0.01  # jumps
_FEWEST_DEGREES = 2  # states that are joined both ways have two crossings
_SLOW = 3  # lags: the crossings of a faster process can't be counted
_SHARPNESS = 4  # an eigenvector that is half as like a process as the best has a part of 6%


@dataclass(frozen=True)
class StudentEstimate:
    """A figure on a scale where its error is about normal: the log of a time, or of odds.

    Even without that error it may lie anywhere from `least` to `most`, if the data only bound it. `value` is
    NaN if they leave no best guess. `degrees` of freedom are few where the error rests on few events.
    """

    value: float
    least: float
    most: float
    error: float = 0.0
    degrees: float = math.inf

    @classmethod
    def widest(cls, value: float, errors: Iterable[tuple[float, float]]) -> "StudentEstimate":
        """From several (error, degrees). A smaller error that is ill known lowers the degrees."""
        errors = list(errors)
        error = max(each for each, _ in errors)
        scaled = (degrees * (error / each) ** 4 for each, degrees in errors if each)
        return cls(value, value, value, error, min(scaled, default=math.inf))

    @property
    def ends(self) -> tuple[float, float]:
        """Of its 95% interval."""
        margin = float(stdtrit(self.degrees, 1 - LEVEL / 2)) * self.error
        return self.least - margin, self.most + margin

    def __sub__(self, other: "StudentEstimate") -> "StudentEstimate":
        """The degrees are Welch's."""
        error = math.hypot(self.error, other.error)
        inverse = sum((each.error / error) ** 4 / each.degrees for each in (self, other)) if error else 0.0
        least, most = self.least - other.most, self.most - other.least
        return StudentEstimate(
            self.value - other.value,
            -math.inf if math.isnan(least) else least,
            math.inf if math.isnan(most) else most,
            error,
            1 / inverse if inverse else math.inf,
        )

    @property
    def p_value(self) -> float:
        """Two-sided, of its being zero."""
        gap = max(self.least, -self.most, 0.0)
        return float(2 * stdtr(self.degrees, -gap / self.error)) if self.error and gap < math.inf else 1.0


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values: each is below `LEVEL` only if it is so in spite of all the others."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def more_data_needed(p_value: float, tests: int) -> float:
    """By what factor all data must grow for a difference that is as it seems to be found 4 times in 5."""
    seen, needed = -ndtri(p_value / 2), -ndtri(LEVEL / tests / 2) + ndtri(_POWER)
    return float((needed / seen) ** 2) if seen > 0 else math.inf


class Visitor(NamedTuple):
    """A system that was in the state.

    Attributes:
        visits: how many independent ones it completed.
        odds: its time inside, over its time outside.
        exposure: the absent system's time in the states from which the visits began, over the visitor's.
    """

    visits: float
    odds: float
    exposure: float


def p_value_of_absence(visitor: Visitor) -> float:
    """Two-sided, like the others."""
    return min(1.0, 2 * (1 + visitor.exposure) ** -visitor.visits)


def odds_if_absent(visitor: Visitor) -> float:
    """The most that they can be, if the state lives no longer in the absent system than in the visitor."""
    if visitor.exposure <= 0 or visitor.visits < 0.1:
        return math.inf
    return visitor.odds / visitor.exposure * (LEVEL ** (-1 / visitor.visits) - 1)


def independent_jumps(estimate: Estimate) -> np.ndarray:
    """[m, m]: those that K expects among pairs that don't overlap, but no more than were seen to cross."""
    pairs = estimate.effective_counts[:, None] * estimate.transition_matrix
    expected = pairs / (estimate.pairs_per_crossing or 1)
    seen_share = np.ones_like(expected)
    for seen, lags in zip(estimate.crossings or (), estimate.timescales()):
        across = np.zeros(expected.shape, bool)
        across[np.ix_(seen.source, seen.target)] = across[np.ix_(seen.target, seen.source)] = True
        if lags >= _SLOW and expected[across].any():
            share = max(seen.forward + seen.backward, 1) / expected[across].sum()
            seen_share[across] = np.minimum(seen_share[across], share)
    return expected * seen_share


def counting_errors(
    figures_of: Callable[[np.ndarray], np.ndarray], K: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each figure's standard error if `jumps` are Poisson counts, and Satterthwaite's degrees of freedom."""
    figures = figures_of(K)
    variance, squares = np.zeros((2, len(figures)))
    for i, j in np.argwhere(jumps > _NEGLIGIBLE):
        nudged = K.copy()
        nudged[i, j] *= 1 + _NUDGE
        part = ((figures_of(normalise_rows(nudged)) - figures) / _NUDGE) ** 2 / jumps[i, j]
        variance += part
        squares += part**2 / jumps[i, j]
    return np.sqrt(variance), np.maximum(variance**2 / np.maximum(squares, 1e-300), _FEWEST_DEGREES)


class SharedProcesses:
    """The processes of the systems' mean flux, slowest first. `functions` [m, processes] have variance 1."""

    def __init__(self, chains: Sequence[Estimate]) -> None:
        flux = np.mean([chain.shares[:, None] * chain.transition_matrix for chain in chains], 0)
        is_visited = np.any([chain.effective_counts > 0 for chain in chains], 0)
        flux = (flux + flux.T) / 2 * np.outer(is_visited, is_visited)
        shares = flux.sum(1)
        root = np.sqrt(shares[is_visited])
        symmetric = flux[np.ix_(is_visited, is_visited)] / np.outer(root, root)
        values, vectors = np.linalg.eigh(symmetric - np.outer(root, root))  # the constant goes to zero
        slowest = np.argsort(-np.abs(values), kind="stable")[:-1]
        self.functions = np.zeros((len(flux), len(slowest)))
        self.functions[is_visited] = vectors[:, slowest] / root[:, None]
        K = without_states(normalise_rows(flux), ~is_visited, shares)
        self._mean = Estimate(K, 1e12 * shares)

    def __len__(self) -> int:
        return self.functions.shape[1]

    def ends(self, process: int) -> tuple[list[int], list[int]]:
        """The states between which it passes, the commoner first."""
        return active_ends(self._mean, process)

    def within(self, states: np.ndarray) -> list[int]:
        """The processes that a system shows if it has only these states: most of both ends is among them."""
        shares = self._mean.shares
        own = shares * np.isin(np.arange(len(shares)), states)
        return [
            k for k in range(len(self)) if all(own[end].sum() > shares[end].sum() / 2 for end in self.ends(k))
        ]

    def mixtures_in(self, K: np.ndarray, states: np.ndarray) -> np.ndarray:
        """[processes, eigenvectors]: how much each is which of a chain's own, on some of the states.

        That is the one most like it. But eigenvectors of about one speed come out mixed, so those that are
        nearly as like it have a part.
        """
        values, vectors = np.linalg.eig(K)
        pi, own = Estimate(K).stationary_distribution, vectors[:, _after_the_first(values)]
        own = own / np.sqrt(pi @ np.abs(own) ** 2 + 1e-300)
        likeness = normalise_rows(np.abs(self.functions[states].T @ (pi[:, None] * own)) ** 2)
        return normalise_rows(likeness**_SHARPNESS)


def log_timescales(K: np.ndarray, shortest: float) -> np.ndarray:
    """In lags, in the order of the eigenvectors of `mixtures_in`."""
    values = np.linalg.eigvals(K)
    moduli = np.clip(np.abs(values[_after_the_first(values)]), np.exp(-1 / shortest), 1 - 1e-12)
    return -np.log(-np.log(moduli))


def _after_the_first(eigenvalues: np.ndarray) -> np.ndarray:
    return np.argsort(np.abs(eigenvalues - 1))[1:]
