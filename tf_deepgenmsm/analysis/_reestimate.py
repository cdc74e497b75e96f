"""K at any lag, and under any resampling of the data, with χ fixed and the qᵢ estimated afresh.

K depends on a landing y only through χ(y). So the space of memberships is cut into small cells, each
qᵢ becomes a free distribution over them, and EM maximises the likelihood Σ log Σᵢ χᵢ(x) qᵢ(cell of y).
That needs only a matrix of counts between cells, and no network is trained.
"""

import numpy as np
from scipy.spatial import cKDTree
from sklearn.cluster import kmeans_plusplus

from .._data import Inputs, Pairs
from .._kinetics import Kinetics, make_reversible, normalise_rows
from ._opening import Model, opened

_ITERATIONS, _CONVERGED = 400, 1e-4
_FEWEST_BLOCKS, _MOST_BLOCKS = 20, 200
FEWEST_PAIRS_PER_STATE = 10


class Reestimator:
    def __init__(self, model: Model, data: Inputs) -> None:
        self.model = model = opened(model)
        self.data = model.core.read(data)
        chi = model.core.memberships(self.data.frames)
        sample = chi.sample(50_000)
        count = max(model.n_states, min(12 * model.n_states, 300, len(sample) // 50))
        tree = cKDTree(np.unique(kmeans_plusplus(sample, min(count, len(sample)), random_state=0)[0], axis=0))
        self.cells = chi.map(lambda memberships: tree.query(memberships, workers=-1)[1].astype(np.int32))
        total = np.zeros((tree.n, model.n_states))
        for cells, memberships in zip(self.cells.chunks(2**16), chi.chunks(2**16)):
            np.add.at(total, cells, memberships)
        self.chi = normalise_rows(total)  # the mean in each cell

    def supports(self, lag: int) -> bool:
        """Are there enough pairs at this lag, not counting those that overlap?"""
        shift = lag // self.data.stride
        pairs = np.maximum(np.array(self.data.lengths) - shift, 0)
        return bool(np.ceil(pairs / shift).sum() >= FEWEST_PAIRS_PER_STATE * self.model.n_states)

    def block_weights(self, longest_lag: int, samples: int, seed: int) -> np.ndarray:
        """[1 + samples, blocks]: ones, then a Bayesian bootstrap over blocks of time.

        Blocks span several lags and the slowest timescale where the data allow. No weight is ever zero,
        so no sample loses a rare state altogether.
        """
        times = self.model.timescales
        slowest = times[np.isfinite(times)].max(initial=0) / self.model.core.record.dt
        length = max(10 * longest_lag, 2 * slowest) / self.data.stride
        blocks = int(np.clip(len(self.cells) // length, _FEWEST_BLOCKS, _MOST_BLOCKS))
        return np.vstack([np.ones(blocks), np.random.default_rng(seed).exponential(size=(samples, blocks))])

    def kinetics(self, lag: int, block_weights: np.ndarray) -> list[Kinetics]:
        """The chain at `lag`, for each row of weights."""
        n, blocks, record = len(self.chi), block_weights.shape[1], self.model.core.record
        pairs, by_block = Pairs.of(self.data, lag, quiet=True), np.zeros(blocks * n * n)
        for start in range(0, len(pairs), 2**20):
            first = pairs.first_frames(np.arange(start, min(start + 2**20, len(pairs))))
            jump = self.cells[first].astype(np.int64) * n + self.cells[first + pairs.shift]
            by_block += np.bincount(first * blocks // len(self.cells) * n * n + jump, minlength=len(by_block))
        results = []
        for weights in block_weights:
            C = (weights @ by_block.reshape(blocks, -1)).reshape(n, n)
            K, counts = self._maximise(C), C.sum(1) @ self.chi
            K = make_reversible(K, counts) if self.model.reversible else K
            results.append(Kinetics(K, lag * record.dt, record.time_unit))
        return results

    def _maximise(self, C: np.ndarray) -> np.ndarray:
        Q = normalise_rows(self.chi.T @ C)
        K = Q @ self.chi
        for _ in range(_ITERATIONS // 10):
            for _ in range(10):
                Q = normalise_rows(Q * (self.chi.T @ (C / (self.chi @ Q + 1e-300))))
            K, before = Q @ self.chi, K
            if np.all(np.abs(K - before) <= _CONVERGED * (1 - np.diag(K))[:, None]):
                break
        return K
