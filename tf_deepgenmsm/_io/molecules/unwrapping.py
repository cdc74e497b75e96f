"""Undoes the periodic box: molecules whole, and next to each other."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..md_formats import real_boxes

NEIGHBOUR_CELLS = np.array(sorted(itertools.product((0, -1, 1), repeat=3), key=np.count_nonzero))


def nearest_shift(vectors: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """The lattice translations that make the vectors [n, k, 3] shortest, in any shape of box."""
    first = -np.rint(vectors @ np.linalg.inv(boxes)) @ boxes
    best, shortest = first, np.full(vectors.shape[:2], np.inf)
    for cell in NEIGHBOUR_CELLS:
        shift = first + (cell @ boxes)[:, None]
        length = np.square(vectors + shift).sum(2)
        best = np.where((length < shortest)[..., None], shift, best)
        shortest = np.minimum(shortest, length)
    return best


def molecule_labels(n_atoms: int, links: np.ndarray) -> np.ndarray:
    return csgraph.connected_components(_graph(n_atoms, links), directed=False)[1]


def _graph(size: int, links: np.ndarray) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(links)), (links[:, 0], links[:, 1])), (size, size))


class Unwrapper:
    """Moves atoms by whole box vectors only, so that frames that need nothing stay as they are."""

    def __init__(self, n_atoms: int, links: np.ndarray) -> None:
        self._labels = molecule_labels(n_atoms, links)
        _, roots, sizes = np.unique(self._labels, return_index=True, return_counts=True)
        # One search from an extra node, joined to an atom of each molecule, spans them all.
        joined = np.concatenate([links, np.column_stack([np.full(len(roots), n_atoms), roots])])
        parents = csgraph.breadth_first_order(_graph(n_atoms + 1, joined), n_atoms, directed=False)[1]
        self._parents = parents[:n_atoms]
        self._parents[roots] = roots
        self._largest = int(sizes.argmax())
        self._order, self._sizes = np.argsort(self._labels, kind="stable"), sizes

    def __call__(self, frames: np.ndarray, boxes: np.ndarray | None) -> np.ndarray:
        if boxes is None or not (real := real_boxes(boxes)).any():
            return frames
        if real.all():
            return self._gather(self._join(frames, boxes), boxes).astype(frames.dtype, copy=False)
        frames = frames.copy()
        frames[real] = self._gather(self._join(frames[real], boxes[real]), boxes[real])
        return frames

    def _join(self, frames: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        bonds, inverse = frames.take(self._parents, 1) - frames, np.linalg.inv(boxes)
        if np.abs(bonds).max() * np.abs(inverse).sum(1).max() < 0.5:  # none can span half a cell
            return frames
        cells = np.rint(bonds @ inverse)
        # Sum each atom's crossings up to its root, doubling the reach in every round.
        ancestors = self._parents
        while (ancestors != ancestors[ancestors]).any():
            cells = cells + cells[:, ancestors]
            ancestors = ancestors[ancestors]
        return frames + cells @ boxes

    def _gather(self, frames: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        if len(self._sizes) == 1:
            return frames
        starts = np.cumsum(self._sizes) - self._sizes
        centres = np.add.reduceat(frames[:, self._order], starts, axis=1) / self._sizes[:, None]
        return frames + nearest_shift(centres - centres[:, [self._largest]], boxes)[:, self._labels]
