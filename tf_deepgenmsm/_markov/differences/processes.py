"""Which process of one system is which of another. Their order by speed may differ."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..crossings import active_ends
from ..kinetics import Kinetics
from ..matrices import normalise_rows, without_states

_SAME = 0.5  # the squared correlation of two eigenfunctions, from which they are one process


class SharedProcesses:
    """The processes of the systems' mean flux, slowest first. `functions` [m, processes] have variance 1."""

    def __init__(self, chains: Sequence[Kinetics]) -> None:
        flux = np.mean([chain.shares[:, None] * chain.transition_matrix for chain in chains], 0)
        is_visited = np.any([chain.visits > 0 for chain in chains], 0)
        flux = (flux + flux.T) / 2 * np.outer(is_visited, is_visited)
        shares = flux.sum(1)
        root = np.sqrt(shares[is_visited])
        symmetric = flux[np.ix_(is_visited, is_visited)] / np.outer(root, root)
        values, vectors = np.linalg.eigh(symmetric - np.outer(root, root))  # the constant goes to zero
        slowest = np.argsort(-np.abs(values), kind="stable")[:-1]
        self.functions = np.zeros((len(flux), len(slowest)))
        self.functions[is_visited] = vectors[:, slowest] / root[:, None]
        K = without_states(normalise_rows(flux), ~is_visited, shares)
        self._mean = Kinetics(K, 1.0, counts=1e12 * shares)

    def __len__(self) -> int:
        return self.functions.shape[1]

    def ends(self, process: int) -> tuple[list[int], list[int]]:
        """The states between which it passes, the commoner first."""
        return active_ends(self._mean, process)

    def eigenvalues_in(self, K: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each process's |λ| in a chain on some of the states, or NaN; and whether its match is clear."""
        values, vectors = np.linalg.eig(K)
        pi = Kinetics(K, 1.0).stationary_distribution
        others = np.argsort(np.abs(values - 1))[1:]
        own = vectors[:, others] / np.sqrt(pi @ np.abs(vectors[:, others]) ** 2 + 1e-300)
        shared = self.functions[states] - pi @ self.functions[states]
        overlap = np.abs(shared.T @ (pi[:, None] * own)) ** 2
        processes, matches = linear_sum_assignment(overlap, maximize=True)
        moduli, is_clear = np.full(len(self), np.nan), np.zeros(len(self), bool)
        moduli[processes] = np.abs(values[others[matches]])
        is_clear[processes] = overlap[processes, matches] >= _SAME * (pi @ shared**2)[processes]
        return moduli, is_clear
