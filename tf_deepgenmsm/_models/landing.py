"""The landing densities qᵢ over all the data, in streaming float64 passes.

qᵢ(y) is ρ(y) γᵢ(y) Σⱼ Aᵢⱼ χⱼ(y), where ρ is the data. A is constant along its rows unless γ has been
polished. qᵢⱼ ∝ qᵢ χⱼ is the part of qᵢ that lands in state j, and has mass Kᵢⱼ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.store import FrameStore
from .._kinetics import normalise_rows
from .pool import Pool, flattened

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
        Z: Any = sum(gamma.T @ chi_y for _, chi_y, gamma in landing._raw()) / len(outputs) + _TINY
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
    ) -> tuple[np.ndarray, Pool]:
        """The numbers of `size` pairs, and the pool that their landings make.

        Each state j gets a stretch, drawn systematically from a flattened mixture of its qᵢⱼ. Importance
        weights turn that mixture back into each of them.
        """
        m, N = len(K), len(self.outputs)
        sizes = 16 + np.floor((size - 16 * m) * normalise_rows(np.sqrt(counts))).astype(int)
        sizes[sizes.argmax()] += size - sizes.sum()
        starts = np.cumsum(sizes) - sizes
        mixture = normalise_rows(flattened(K, counts).T).T / (K * N + _TINY)
        numbers, weights = np.zeros(size, np.int64), np.zeros((m, size))
        passed, first = rng.uniform(size=m), 0
        for chi_y, q in self._normalised():
            proposal = q @ mixture
            reach = passed + sizes * np.cumsum(chi_y * proposal, 0)
            for j in range(m):
                slots = np.arange(int(passed[j]), min(int(reach[-1, j]), sizes[j]))
                rows = np.searchsorted(reach[:, j], slots + 1)
                numbers[starts[j] + slots] = first + rows
                weights[:, starts[j] + slots] = (q[rows] / proposal[rows, j, None]).T
            passed, first = reach[-1], first + len(q)
        return numbers, Pool(np.repeat(np.arange(m), sizes), weights)
