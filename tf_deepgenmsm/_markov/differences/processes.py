"""Which process of one system is which of another. Their order by speed may differ."""

from collections.abc import Sequence

import numpy as np

from ..crossings import active_ends
from ..kinetics import Kinetics
from ..matrices import normalise_rows, without_states

_SHARPNESS = 4  # an eigenvector that is half as like a process as the best has a part of 6%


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

    def within(self, states: np.ndarray) -> list[int]:
        """The processes that a system shows if it has only these states: most of both ends is among them."""
        shares = self._mean.shares
        own = shares * np.isin(np.arange(len(shares)), states)
        return [
            k for k in range(len(self)) if all(own[end].sum() > shares[end].sum() / 2 for end in self.ends(k))
        ]

    def timescales_in(self, K: np.ndarray, states: np.ndarray, shortest: float) -> np.ndarray:
        """Of each process, in lags, in a chain on some of the states: that of the eigenvector most like it.

        Eigenvectors of about one speed come out mixed. Those that are nearly as like it then have a part.
        """
        if len(states) == 1:
            return np.full(len(self), shortest)
        values, vectors = np.linalg.eig(K)
        pi = Kinetics(K, 1.0).stationary_distribution
        others = np.argsort(np.abs(values - 1))[1:]
        own = vectors[:, others] / np.sqrt(pi @ np.abs(vectors[:, others]) ** 2 + 1e-300)
        likeness = normalise_rows(np.abs(self.functions[states].T @ (pi[:, None] * own)) ** 2)
        times = -1 / np.log(np.clip(np.abs(values[others]), np.exp(-1 / shortest), 1 - 1e-12))
        return np.exp(normalise_rows(likeness**_SHARPNESS) @ np.log(times))
