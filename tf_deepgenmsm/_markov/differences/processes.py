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

    def mixtures_in(self, K: np.ndarray, states: np.ndarray) -> np.ndarray:
        """[processes, eigenvectors]: how much each is which of a chain's own, on some of the states.

        That is the one most like it. But eigenvectors of about one speed come out mixed, so those that are
        nearly as like it have a part.
        """
        values, vectors = np.linalg.eig(K)
        pi, own = Kinetics(K, 1.0).stationary_distribution, vectors[:, _after_the_first(values)]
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
