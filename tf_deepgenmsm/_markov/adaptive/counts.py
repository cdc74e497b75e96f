"""Counts between cells, in blocks of time, completed so that every cell reaches every other."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..fine_msm import FrameSubset, count_jumps
from ..passage import reaching

_LASTING = 10  # lags in a stay
_NEXT_FRAME, _ANYWHERE = 1e-3, 1e-9  # how much a guessed way counts, beside one that was seen at the lag
_NEVER_ENTERED = 1e-6  # counts


@dataclass(frozen=True, eq=False)
class CellCounts:
    """`blocks` [1 + blocks, n²] sum to the matrix of counts. The first row has those that were made up.

    `unjoined` marks the cells of long-lived groups that were never left, or never entered.
    """

    blocks: scipy.sparse.csr_array
    unjoined: np.ndarray

    @classmethod
    def of(
        cls, labels: np.ndarray, trust: np.ndarray, subset: FrameSubset, lag: int, n: int, blocks: int
    ) -> "CellCounts":
        """A pair counts by the `trust` in its first row."""
        first, last = subset.pairs(lag)
        places = first * blocks // len(labels), labels[first].astype(np.int64) * n + labels[last]
        seen = scipy.sparse.csr_array((trust[first], places), (blocks, n * n))
        now, following = subset.pairs(1)
        steps = count_jumps(labels[now], labels[following], n)
        made_up, unjoined = _missing_ways(seen.sum(0).reshape(n, n), steps, lag)
        first_row = scipy.sparse.csr_array(made_up.reshape(1, -1))
        return cls(scipy.sparse.csr_array(scipy.sparse.vstack([first_row, seen])), unjoined)

    def matrix(self, weights: np.ndarray | None = None) -> np.ndarray:
        """With a weight for each row of `blocks`."""
        weights = np.ones(self.blocks.shape[0]) if weights is None else weights
        return (self.blocks.T @ weights).reshape(len(self.unjoined), -1)

    def contributions(self, gradient: np.ndarray) -> np.ndarray:
        """How much each block moves a figure that has this gradient by the counts."""
        return self.blocks @ gradient.ravel()


def _missing_ways(counts: np.ndarray, steps: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """A group that was never left counts as left once, by the way that it was entered.

    One that was never entered gets next to no weight, or it would be a short cut over the barrier on which
    it lies. But a long-lived one counts as entered once. One event is `lag` overlapping pairs.
    """
    label = connected_components(counts > 0, connection="strong")[1]
    main = label == np.bincount(label, counts.sum(1)).argmax()
    returns, is_reached = reaching(counts, main), reaching(counts.T, main)
    ways = counts + counts.T + _NEXT_FRAME * (steps + steps.T)
    ways[:, np.argmax(main * (1 + counts.sum(1)))] += _ANYWHERE
    made_up, unjoined = np.zeros_like(counts), np.zeros(len(counts), bool)
    for number in np.unique(label[~main]):
        inside = label == number
        way = ways[inside] * ~inside
        way /= way.sum()
        exits = counts[inside][:, ~inside].sum()
        is_lasting = counts[inside][:, inside].sum() >= _LASTING * max(exits, lag)
        unjoined[inside] = is_lasting
        if not returns[inside].any():
            made_up[inside] += lag * way
        if not is_reached[inside].any():
            made_up[:, inside] += (lag if is_lasting else _NEVER_ENTERED) * way.T
    return made_up, unjoined
