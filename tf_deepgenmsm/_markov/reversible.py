"""The most likely chain in detailed balance for counts C that are out of equilibrium, and its errors.

Its flux is Xᵢⱼ = πᵢ Pᵢⱼ ∝ (Cᵢⱼ + Cⱼᵢ) / (λᵢ + λⱼ). The multiplier λᵢ is how much state i was oversampled.
"""

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from .._common.errors import warn
from .matrices import laplacian, normalise_rows

_MOST_STEPS = 300
_LONGEST_STEP = 2.0  # in ln λ
_ROUGH, _TIGHT = 1e-3**0.5, 1e-5  # last steps: for hundreds of noisy microstates, and for a model's K
_UNLINKED = 1e-11  # groups of states that are joined more weakly than this keep the weights of their counts
_RIDGE = 1e-13
_PROCESSES = 32


def make_reversible(K: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the most likely matrix in detailed balance, given Cᵢⱼ = `counts[i] * K[i, j]` jumps."""
    jumps = counts[:, None] * K + 1e-9
    log_lambda, has_converged = _multipliers(jumps, np.zeros(len(K)), _TIGHT, _UNLINKED)
    if not has_converged:
        warn("the reversible estimate did not converge, so the populations may be wrong; fit without it")
    return normalise_rows((jumps + jumps.T) * expit(log_lambda[:, None] - log_lambda))


def _multipliers(
    counts: np.ndarray, log_lambda: np.ndarray, tolerance: float, unlinked: float = 0.0
) -> tuple[np.ndarray, bool]:
    """Solve for ln λ, so that each state is left as often as in C. Also return whether that converged.

    The problem is convex, and Newton's method takes a few steps. The usual fixed-point iteration, as in
    deeptime, needs several times as many steps as the slowest timescale has lags.
    """
    i, j = np.nonzero(counts + counts.T)
    for _ in range(_MOST_STEPS):
        difference = log_lambda[i] - log_lambda[j]
        gained, lost = counts[j, i] * expit(difference), counts[i, j] * expit(-difference)
        excess = np.bincount(i, gained - lost, len(counts))
        if (np.abs(excess) < unlinked * np.bincount(i, lost * (i != j), len(counts))).all():
            return log_lambda, True
        step = solve_laplacian(_curvature(counts, log_lambda, i, j), excess)
        length = np.abs(step[i] - step[j]).max()
        log_lambda = log_lambda - step / max(1, length / _LONGEST_STEP)
        if length < tolerance:
            return log_lambda, True
    return log_lambda, False


def _curvature(counts: np.ndarray, log_lambda: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Return the links of the Hessian in ln λ. `i` and `j` list the pairs that have counts."""
    links = np.zeros_like(counts)
    difference = log_lambda[i] - log_lambda[j]
    links[i, j] = (counts[i, j] + counts[j, i]) * expit(difference) * expit(-difference)
    return links


class ReversibleChain:
    """Every microstate must reach every other. A chain with like counts can give a `start` for ln λ."""

    def __init__(self, counts: np.ndarray, start: np.ndarray | None = None) -> None:
        self.counts, self._both = counts, counts + counts.T
        self._i, self._j = np.nonzero(self._both)
        self.log_lambda = _multipliers(counts, np.zeros(len(counts)) if start is None else start, _ROUGH)[0]
        i, j, self.flux = self._i, self._j, np.zeros_like(counts)
        logs = np.logaddexp(self.log_lambda[i], self.log_lambda[j])
        self.flux[i, j] = self._both[i, j] * np.exp(np.maximum(logs.min() - logs, -200))
        self.flux /= self.flux.sum()
        self.pi = self.flux.sum(1)

    @cached_property
    def transition_matrix(self) -> np.ndarray:
        return self.flux / self.pi[:, None]

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """1 − eigenvalue for the slowest processes, and their functions [n, processes], of unit variance."""
        root, n = np.sqrt(self.pi), len(self.pi)
        matrix = laplacian(self.flux) / np.outer(root, root) + 3 * np.outer(root, root)
        decay, vectors = scipy.linalg.eigh(matrix, subset_by_index=[0, min(_PROCESSES, n - 1) - 1])
        functions = self.transition_matrix @ (vectors / root[:, None])  # evens out light states' rounding
        return np.clip(decay, 1e-14, 1 - 1e-9), functions / np.sqrt(self.pi @ functions**2 + 1e-300)

    def timescale_gradient(self, process: int) -> np.ndarray:
        """Of its logarithm, by the counts."""
        decay, f = self.spectrum[0][process], self.spectrum[1][:, process]
        by_flux = (f[:, None] ** 2 - (f[:, None] - f) ** 2 / (2 * decay)) * self.flux
        return self._by_counts(by_flux) * decay / ((1 - decay) * -np.log1p(-decay))

    def odds_gradient(self, process: int) -> np.ndarray:
        """Of the free energy between its two sides, by the counts."""
        f = self.spectrum[1][:, process]
        return self._by_counts(f[:, None] * self.flux) * np.sqrt(self.rarity(process))

    def rarity(self, process: int) -> float:
        """1 / (p (1 − p)), if its sides have the shares p and 1 − p: a round trip, in timescales."""
        return float(4 + (self.pi @ self.spectrum[1][:, process] ** 3) ** 2)

    def _by_counts(self, by_log_flux: np.ndarray) -> np.ndarray:
        """The chain rule: a count moves its own flux, and all others through the multipliers."""
        both_ways = by_log_flux + by_log_flux.T
        share = expit(self.log_lambda[:, None] - self.log_lambda)
        links = _curvature(self.counts, self.log_lambda, self._i, self._j)
        adjoint = solve_laplacian(links, (both_ways * share).sum(1))
        direct = np.divide(both_ways, self._both, out=np.zeros_like(share), where=self._both > 0)
        return direct - share.T * (adjoint[:, None] - adjoint)


def solve_laplacian(links: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Potentials [n, ...] in a network of symmetric `links`. They are zero at its best-linked node."""
    matrix = laplacian(links)
    degrees = np.diag(matrix) + 1e-300
    np.fill_diagonal(matrix, degrees * (1 + _RIDGE))
    matrix[degrees.argmax(), degrees.argmax()] *= 2
    factor = scipy.linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    return scipy.linalg.cho_solve(factor, sources, check_finite=False)


def reversible_with(pi: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The most likely K in detailed balance with π. States that no jump joins stay apart."""
    from deeptime.markov.tools.estimation import transition_matrix

    K = np.eye(len(pi))
    n_groups, group = connected_components(counts > 0, directed=False)
    for members in (np.flatnonzero(group == k) for k in range(n_groups)):
        if len(members) > 1:
            block, mu = np.ix_(members, members), normalise_rows(pi[members])
            K[block] = transition_matrix(
                counts[block], reversible=True, mu=mu, method="dense", warn_not_converged=False
            )
    return K
