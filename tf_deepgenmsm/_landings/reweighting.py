"""The landing densities qᵢ over all the data, in streaming float64 passes.

qᵢ(y) is ρ(y) γᵢ(y) Σⱼ Aᵢⱼ χⱼ(y), where ρ is the data. A is constant along its rows unless γ has been
polished. qᵢⱼ ∝ qᵢ χⱼ is the part of qᵢ that lands in state j, and has mass Kᵢⱼ.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._data import FrameStore
from .._kinetics import normalise_rows
from .pool import Pool, flattened

_TINY = 1e-300
_FEWEST_ENTRIES = 16  # of the pool, for each state


@dataclass
class Reweighting:
    """`outputs` holds χ(x), χ(y) and log γ(y) of every pair: [N, 3, m]."""

    outputs: FrameStore
    peak: np.ndarray  # [m], taken off log γ before exp
    A: np.ndarray

    @classmethod
    def estimate(cls, outputs: FrameStore, polish: int) -> "Reweighting":
        """Normalise γ, then raise the likelihood by `polish` EM iterations on A."""
        m = outputs.shape[1]
        peak = np.max([chunk[:, 2].max(0) for chunk in outputs.chunks()], 0).astype(np.float64)
        reweighting = cls(outputs, peak, np.ones((m, m)))
        reweighting._solve(polish)
        return reweighting

    def _solve(self, polish: int) -> None:
        N, m = len(self.outputs), len(self.A)
        Z = np.sum([gamma.T @ chi_y for _, chi_y, gamma in self._raw()], 0) / N + _TINY
        self.A = normalise_rows(Z) / Z
        held = list(self._raw()) if polish and N * m <= 2**21 else None
        for _ in range(polish):
            expected = np.zeros((m, m))
            for chi_x, chi_y, gamma in held or self._raw():
                start = chi_x * gamma
                density = np.einsum("nj,nj->n", start @ self.A, chi_y) + _TINY
                expected += start.T @ (chi_y / density[:, None])
            self.A = normalise_rows(self.A * expected) / Z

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
        sizes = _stretch_sizes(counts, size)
        starts = np.cumsum(sizes) - sizes
        share_of_origin = normalise_rows(flattened(K, counts).T).T  # of each i, in j's mixture
        mixture = share_of_origin / (K * N + _TINY)
        numbers, weights = np.zeros(size, np.int64), np.zeros((m, size))
        # Each pair moves j's pointer on by its odds. It is drawn whenever the pointer passes a whole number.
        pointer, first = rng.uniform(size=m), 0
        for chi_y, q in self._normalised():
            proposal = q @ mixture
            reach = pointer + sizes * np.cumsum(chi_y * proposal, 0)
            for j in range(m):
                passed = np.arange(int(pointer[j]), min(int(reach[-1, j]), sizes[j]))
                rows = np.searchsorted(reach[:, j], passed + 1)
                entries = starts[j] + passed
                numbers[entries] = first + rows
                weights[:, entries] = (q[rows] / proposal[rows, j, None]).T
            pointer, first = reach[-1], first + len(q)
        return numbers, Pool(np.repeat(np.arange(m), sizes), weights)


def _stretch_sizes(counts: np.ndarray, size: int) -> np.ndarray:
    """States share the pool by the square root of their frames, so that rare ones get more than their due."""
    spare = size - _FEWEST_ENTRIES * len(counts)
    sizes = _FEWEST_ENTRIES + np.floor(spare * normalise_rows(np.sqrt(counts))).astype(int)
    sizes[sizes.argmax()] += size - sizes.sum()
    return sizes
