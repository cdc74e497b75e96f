"""Makes molecules whole across a periodic box."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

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


def parents_in(size: int, links: np.ndarray) -> np.ndarray:
    """Each node's parent in a spanning forest. A tree's lowest node is its root, and its own parent."""
    roots = np.unique(molecule_labels(size, links), return_index=True)[1]
    # One search from an extra node, joined to every root, spans them all.
    joined = np.concatenate([links, np.column_stack([np.full(len(roots), size), roots])])
    parents = csgraph.breadth_first_order(_graph(size + 1, joined), size, directed=False)[1][:size]
    parents[roots] = roots
    return parents


def summed_to_roots(values: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of values [n, nodes, 3] along the way to each node's root, and those roots."""
    ancestors = parents
    while (ancestors != ancestors[ancestors]).any():  # the reach doubles in every round
        values = values + values[:, ancestors]
        ancestors = ancestors[ancestors]
    return values, ancestors


class Unwrapper:
    """Moves atoms by whole box vectors only, so that frames that need nothing stay as they are."""

    def __init__(self, n_atoms: int, links: np.ndarray) -> None:
        self.molecule = molecule_labels(n_atoms, links)
        self._parents = parents_in(n_atoms, links)

    def __call__(self, frames: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """`frames` itself if no molecule is split."""
        bonds, inverse = frames.take(self._parents, 1) - frames, np.linalg.inv(boxes)
        if np.abs(bonds).max() * np.abs(inverse).sum(1).max() < 0.5:  # none can span half a cell
            return frames
        cells = np.rint(bonds @ inverse)
        crossing = np.nonzero(cells.any(2))
        joined = bonds[crossing] - np.einsum("kc,kcx->kx", cells[crossing], boxes[crossing[0]])
        is_shorter = np.linalg.norm(joined, axis=1) < np.linalg.norm(bonds[crossing], axis=1)
        if not is_shorter.any():
            return frames
        cells[crossing] *= is_shorter[:, None]
        return (frames + summed_to_roots(cells, self._parents)[0] @ boxes).astype(frames.dtype)
