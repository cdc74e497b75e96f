"""The landing densities qᵢ over all the data, in streaming float64 passes.

qᵢ(y) is ρ(y) γᵢ(y) Σⱼ Aᵢⱼ χⱼ(y), where ρ is the data. A is constant along its rows unless γ has been
polished. qᵢⱼ ∝ qᵢ χⱼ is the part of qᵢ that lands in state j, and has mass Kᵢⱼ.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data.store import FrameStore
from .._kinetics import normalise_rows

_TINY = 1e-300


@dataclass
class Landing:
    """`outputs` holds χ(x), χ(y) and log γ(y) of every pair: [N, 3, m]."""

    outputs: FrameStore
    peak: np.ndarray  # [m], taken off log γ before exp
    A: np.ndarray

    @classmethod
    def estimate(cls, outputs: FrameStore, polish: int) -> "Landing":
        """Normalise γ, then raise the likelihood by `polish` EM iterations on A."""
        m = outputs.shape[1]
        peak = np.max([chunk[:, 2].max(0) for chunk in outputs.chunks()], 0).astype(np.float64)
        landing = cls(outputs, peak, np.ones((m, m)))
        Z = sum(gamma.T @ chi_y for _, chi_y, gamma in landing._raw()) / len(outputs) + _TINY
        landing.A = normalise_rows(Z) / Z
        held = list(landing._raw()) if polish and len(outputs) * m <= 2**21 else None
        for _ in range(polish):
            expected = np.zeros((m, m))
            for chi_x, chi_y, gamma in held or landing._raw():
                start = chi_x * gamma
                density = np.einsum("nj,nj->n", start @ landing.A, chi_y) + _TINY
                expected += start.T @ (chi_y / density[:, None])
            landing.A = normalise_rows(landing.A * expected) / Z
        return landing

    def _raw(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for chunk in self.outputs.chunks():
            chi_x, chi_y, log_gamma = np.ascontiguousarray(chunk.transpose(1, 0, 2), np.float64)
            yield chi_x, chi_y, np.exp(log_gamma - self.peak)

    def _normalised(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """χ(y) and qᵢ(y) / ρ(y)."""
        for _, chi_y, gamma in self._raw():
            yield chi_y, gamma * (chi_y @ self.A.T)

    def rewire(self) -> np.ndarray:
        """Kᵢⱼ = Σ_y qᵢ(y) χⱼ(y)."""
        return normalise_rows(sum(q.T @ chi_y for chi_y, q in self._normalised()))

    def draw_pool(
        self, K: np.ndarray, counts: np.ndarray, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A bounded sample that stands for every qᵢⱼ, rare ones included.

        For each j, `size` pairs are drawn systematically from a flattened mixture of the qᵢⱼ. Returns
        their numbers [m, size], and importance weights [m, m, size] under which row j follows qᵢⱼ.
        """
        m, N = len(K), len(self.outputs)
        mixture = normalise_rows(flattened(K, counts).T).T / (K * N + _TINY)
        numbers, weights = np.zeros((m, size), np.int64), np.zeros((m, m, size))
        passed, first = rng.uniform(size=m), 0
        for chi_y, q in self._normalised():
            proposal = q @ mixture
            reach = passed + size * np.cumsum(chi_y * proposal, 0)
            for j in range(m):
                slots = np.arange(int(passed[j]), min(int(reach[-1, j]), size))
                rows = np.searchsorted(reach[:, j], slots + 1)
                numbers[j, slots] = first + rows
                weights[:, j, slots] = (q[rows] / proposal[rows, j, None]).T
            passed, first = reach[-1], first + len(q)
        return numbers, normalise_rows(weights)


def flattened(K: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """How often to attend to each jump (i, j): by the square root of how often it happens."""
    weight = np.sqrt(counts[:, None] * K)
    return weight / weight.sum()


def stacked_cdf(weights: np.ndarray) -> np.ndarray:
    """All rows' distributions in one sorted array: row r runs from r to r + 1."""
    rows = weights.reshape(-1, weights.shape[-1])
    return (np.minimum(np.cumsum(rows, 1), 1) + np.arange(len(rows))[:, None]).ravel()
