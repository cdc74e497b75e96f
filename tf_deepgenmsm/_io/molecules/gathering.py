"""Puts the molecules of a frame beside each other, and judges whether the box belongs to the coordinates.

A molecule is moved by whole box vectors, and only if that brings it into touch with another, or keeps its
path continuous. The largest stays where it is.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial.transform import Rotation

from .touching import MoleculePositions, Touches
from .unwrapping import parents_in, summed_to_roots

_CONTACT = 0.45  # nm between heavy atoms. Molecules that are stored this near are never parted
_OVERLAP = 0.18  # nm; not even a metal comes this near
_CLEARLY_NEARER = 0.1  # nm
_SHORT_STEP = 0.25  # of the box's width; after a longer step it is unknown which way a molecule went
_OVERLAPPING_SHARE = 0.02
_STILL = np.radians(25)
_COMPARED_FRAMES, _COMPARED_ATOMS = 8, 200


@dataclass
class _BoxEvidence:
    """A fit turns the coordinates but not the box. Its images then lie anywhere, even inside each other."""

    gaps: list[np.ndarray] = field(default_factory=list)  # between molecules that were brought into touch
    turns: list[float] = field(default_factory=list)  # of the largest molecule, since the first frame
    extremes: list[np.ndarray] = field(default_factory=list)  # of the centres, in box vectors
    jumps: int = 0  # of a stored molecule, by over half of the box
    wraps: int = 0  # those jumps that were by a box vector
    frames: int = 0
    touching_frames: int = 0  # in which a molecule was brought into touch

    @property
    def is_stale(self) -> bool:
        gaps = np.concatenate([np.zeros(0), *self.gaps])
        if np.sum(gaps < _OVERLAP) > _OVERLAPPING_SHARE * len(gaps):
            return True
        looks_fitted = np.median(self.turns) < _STILL
        is_wrapped = (np.ptp(self.extremes, axis=0) < 1.05).all() or 2 * self.wraps > self.jumps
        images_bind = (
            np.sum(gaps < _CONTACT) > max(len(gaps) / 2, 2) or 2 * self.touching_frames > self.frames
        )
        return bool(looks_fitted and not (is_wrapped or images_bind))


class Gatherer:
    """For one pass over one file: it remembers where each molecule was in the frame before."""

    def __init__(self, molecule: np.ndarray, is_heavy: np.ndarray) -> None:
        """Both are of each atom."""
        counted = is_heavy | (np.bincount(molecule, is_heavy) == 0)[molecule]
        sizes = np.bincount(molecule[counted])
        self._rank = np.argsort(np.argsort(-sizes, kind="stable"))[molecule]  # the largest molecule is 0
        self._atoms = np.flatnonzero(counted)[np.argsort(self._rank[counted], kind="stable")]
        self._sizes, self._evidence = np.sort(sizes)[::-1], _BoxEvidence()
        self._cells = np.zeros((len(sizes), 3))  # by which each was moved in the last frame
        self._places: np.ndarray | None = None  # and where it was stored, from the largest
        self._reference: np.ndarray | None = None
        self._has_moved = False

    @property
    def has_done_harm(self) -> bool:
        """Whether molecules were moved by a box that doesn't belong to these coordinates."""
        return self._has_moved and self._evidence.is_stale

    def __call__(self, frames: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        if len(self._sizes) == 1:
            return frames
        points = np.ascontiguousarray(frames.take(self._atoms, 1).swapaxes(1, 2))
        molecules = MoleculePositions(points, self._sizes, boxes)
        self._observe(points[:, :, : self._sizes[0]], molecules.centres @ molecules.inverse_boxes)
        wraps, follows = self._wraps(molecules)
        images = molecules.touches_of_images()
        if not (len(images.frame) or self._cells.any() or wraps[follows].any()):
            return frames
        cells, roots = self._by_touch(molecules, images)
        cells = self._by_path(cells, roots, wraps, follows, molecules)
        if not cells.any():
            return frames
        self._has_moved = True
        return (frames + (cells @ boxes)[:, self._rank]).astype(frames.dtype)

    def _observe(self, largest: np.ndarray, fractions: np.ndarray) -> None:
        some = largest[:: 1 + len(largest) // _COMPARED_FRAMES, :, :: 1 + largest.shape[2] // _COMPARED_ATOMS]
        some = some - some.mean(2, keepdims=True)
        self._reference = some[0] if self._reference is None else self._reference
        U, _, Vt = np.linalg.svd(some @ self._reference.T)
        U[:, :, 2] *= np.sign(np.linalg.det(U @ Vt))[:, None]
        self._evidence.turns += Rotation.from_matrix(U @ Vt).magnitude().tolist()
        self._evidence.extremes += [fractions.min((0, 1)), fractions.max((0, 1))]
        self._evidence.frames += len(largest)

    def _by_touch(self, molecules: MoleculePositions, images: Touches) -> tuple[np.ndarray, np.ndarray]:
        """The cells [n, M, 3] that gather each cluster around its largest molecule, and that one [n, M]."""
        n, M = molecules.centres.shape[:2]
        touches = Touches.joined([images, molecules.touches_as_stored()])
        if not len(touches.frame):
            return np.zeros((n, M, 3)), np.broadcast_to(np.arange(M), (n, M))
        tree = _closest_tree(touches, n, M)
        moved = tree.cell.any(1)
        self._evidence.gaps.append(tree.gap[moved])
        self._evidence.touching_frames += len(np.unique(tree.frame[moved]))
        host, guest = tree.frame * M + tree.host, tree.frame * M + tree.guest
        parents, steps = parents_in(n * M, np.column_stack([host, guest])), np.zeros((n * M, 3))
        is_child = parents[guest] == host
        steps[guest[is_child]], steps[host[~is_child]] = tree.cell[is_child], -tree.cell[~is_child]
        cells, roots = summed_to_roots(steps[None], parents)
        return cells.reshape(n, M, 3), roots.reshape(n, M) % M

    def _wraps(self, molecules: MoleculePositions) -> tuple[np.ndarray, np.ndarray]:
        """The cells [n, M, 3] that make each step shortest, and whether it is then short [n, M]."""
        places, boxes, inverse = molecules.places, molecules.boxes, molecules.inverse_boxes
        steps = np.diff(places, axis=0, prepend=places[:1] if self._places is None else self._places[None])
        wraps = -np.rint(steps @ inverse)
        width = 1 / np.linalg.norm(inverse, axis=1).max(1, keepdims=True)
        follows = np.linalg.norm(steps + wraps @ boxes, axis=2) < _SHORT_STEP * width
        self._evidence.jumps += int(wraps.any(2).sum())
        follows &= follows.mean(0) > 0.75  # in frames far apart, a step is short only by chance
        self._evidence.wraps += int((wraps.any(2) & follows).sum())
        self._places = places[-1]
        return wraps, follows

    def _by_path(
        self,
        cells: np.ndarray,
        roots: np.ndarray,
        wraps: np.ndarray,
        follows: np.ndarray,
        molecules: MoleculePositions,
    ) -> np.ndarray:
        """Adds the cells by which each free cluster follows on from the frame before.

        One that would end up over a box away from the largest molecule is left where it was stored.
        """
        places, boxes = molecules.places, molecules.boxes
        reach = np.linalg.norm(boxes, axis=2).max(1)
        follows &= roots == np.arange(roots.shape[1])
        is_new = np.any(wraps, axis=(1, 2))  # until the next such frame, every cluster is carried as before
        is_new[0] = True
        is_new[1:] |= ((follows[1:] != follows[:-1]) | (roots[1:] != roots[:-1])).any(1)
        is_new &= (is_followed := follows[:, 1:].any(1))
        stops = np.append(np.flatnonzero(is_new | ~is_followed), len(boxes))
        starts = np.flatnonzero(is_new)
        for start, stop in zip(starts.tolist(), stops[np.searchsorted(stops, starts, "right")].tolist()):
            carried = ((cells[start - 1] if start else self._cells) + wraps[start]) * follows[start, :, None]
            if carried.any():
                far = np.square(places[start:stop] + carried @ boxes[start:stop]).sum(2, keepdims=True)
                is_near = np.logical_and.accumulate(far < reach[start:stop, None, None] ** 2)
                cells[start:stop] += (carried * is_near)[:, roots[start]]
        self._cells = cells[-1]
        return cells


def _closest_tree(touches: Touches, n: int, M: int) -> Touches:
    """The touches that span each cluster with the least gaps. Those as stored are preferred."""
    as_stored = ~touches.cell.any(1)
    cost = 2 + touches.gap - as_stored * np.where(touches.gap < _CONTACT, 1, _CLEARLY_NEARER)
    order = np.argsort(cost, kind="stable")
    host, guest = ((touches.frame * M + side)[order] for side in (touches.host, touches.guest))
    best = np.unique(host * n * M + guest, return_index=True)[1]
    graph = sparse.csr_matrix((1.0 + best, (host[best], guest[best])), (n * M, n * M))  # ranks are costs too
    return touches.only(order[csgraph.minimum_spanning_tree(graph).data.astype(int) - 1])
