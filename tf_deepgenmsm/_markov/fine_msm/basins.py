"""The basins of the unbiased free energy, from the cells of a fine MSM of biased runs.

A bias hides barriers, and umbrella windows add false ones. So the counted jumps between cells are edited.
Each counts by the smaller mean weight of its ends, as Metropolis would accept it. One between distant cells
counts less, since it may have leapt a barrier between two frames. Then all are scaled until each cell has
its weight. That chain has the unbiased equilibrium, and is slow where a barrier is. Its times are not
physical: they only rank the basins.
"""

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from ..cell_likelihood import sums_by_cell
from ..matrices import normalise_rows
from .msm import FineMSM
from .spectrum import metastable_sets

_NEIGHBOURS = 4  # a jump to the cell of this rank in nearness counts half
_SCALINGS = 300
_LOOKED_AT = 24  # processes, at least
_FEWEST_FRAMES = 10  # effective ones, on which a process must rest
_RESOLVED, _ENDLESS = 1.5, 1e12  # lags
_GAP = 2.5  # between two timescales; inside one well they differ by 2 at most


class Basins:
    """`timescales` count lags, slowest first. `weights` are those of the fine MSM's rows."""

    def __init__(self, fine_msm: FineMSM, weights: np.ndarray) -> None:
        self.fine_msm, labels, n_cells = fine_msm, fine_msm.labels, len(fine_msm.cells)
        size, total, squares = (np.bincount(labels, each, n_cells) for each in (None, weights, weights**2))
        least = np.min(total[total > 0] / size[total > 0], initial=1.0)
        self._pi = normalise_rows(np.maximum(total, least * np.maximum(size, 1e-3)))
        self.points = fine_msm.series.values @ fine_msm.cells.projection
        centres = sums_by_cell(labels, self.points, n_cells) / np.maximum(size, 1)[:, None]
        values, functions = _slowest(
            _flux(fine_msm.counts, self._pi, centres), self._pi, max(_LOOKED_AT, fine_msm.processes)
        )
        effective = (total @ functions**2) ** 2 / (squares @ functions**4 + 1e-300)
        order = np.argsort(effective < _FEWEST_FRAMES, kind="stable")  # flukes go last
        self._n_sound = int(np.sum(effective >= _FEWEST_FRAMES))
        self.timescales = -1 / np.log(np.clip(values[order], 1e-12, 1 - 1 / _ENDLESS))
        self._functions = functions[:, order]

    def separated(self, most: int) -> int:
        """How many processes lie above the last clear gap, or else the widest. Zero if none is slow."""
        times = np.append(self.timescales[: self._n_sound], 1.0)[: most + 1]
        gaps = np.where(times[:-1] >= _RESOLVED, times[:-1] / np.maximum(times[1:], 1), 0)
        return 1 + int(np.flatnonzero(gaps >= min(_GAP, gaps.max()))[-1]) if gaps.any() else 0

    def states_of_cells(self, n_states: int) -> np.ndarray:
        if not (functions := self._functions[:, : n_states - 1]).size:
            return np.zeros(len(self._pi), int)
        return metastable_sets(functions, np.ones(functions.shape[1]), self._pi / self._pi.min())


def _flux(counts: np.ndarray, pi: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Symmetric, with rows that sum to π."""
    both = counts + counts.T
    weight = pi / np.maximum(both.sum(1), 1)
    rank = cdist(centres, centres).argsort(1).argsort(1)
    flux = both * np.minimum(weight[:, None], weight) / (1 + (np.minimum(rank, rank.T) / _NEIGHBOURS) ** 2)
    flux += np.diag(weight / 2)  # so that every cell can reach its weight
    scale = np.ones(len(pi))
    for _ in range(_SCALINGS):  # Sinkhorn's
        scale = np.sqrt(scale * pi / (flux @ scale))
    flux *= np.outer(scale, scale)
    return flux + np.diag(pi - flux.sum(1))


def _slowest(flux: np.ndarray, pi: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenfunctions, after the constant."""
    root = np.sqrt(pi)
    values, vectors = scipy.linalg.eigh(flux / np.outer(root, root) - 3 * np.outer(root, root))
    functions = vectors[:, :0:-1][:, :count] / root[:, None]
    return values[:0:-1][:count], flux @ functions / pi[
        :, None
    ]  # a step evens out the rounding in light cells
