"""Which molecules touch, and through which images of a periodic box.

Axes: n frames, M molecules, k candidates. A *cell* is a whole number of each box vector.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .unwrapping import NEIGHBOUR_CELLS

TOUCH = 0.8  # nm between heavy atoms; from here on, χ's contacts begin to form
_MOST_HOSTS, _HOST_SHARE, _FEW_MOLECULES = 32, 0.1, 8


class Touches(NamedTuple):
    """In each `frame`, molecule `guest` moved by `cell` is `gap` nm from molecule `host`."""

    frame: np.ndarray
    host: np.ndarray
    guest: np.ndarray
    cell: np.ndarray
    gap: np.ndarray

    def only(self, rows: np.ndarray) -> "Touches":
        return Touches(*(part[rows] for part in self))

    @classmethod
    def joined(cls, parts: list["Touches"]) -> "Touches":
        return cls(*map(np.concatenate, zip(*parts)))


class MoleculePositions:
    """The heavy atoms [n, 3, atoms] of molecules that lie side by side, the largest first.

    Among many molecules, the small ones are held only against the large: no lipid or ion against another.
    """

    def __init__(self, points: np.ndarray, sizes: np.ndarray, boxes: np.ndarray) -> None:
        starts = np.cumsum(sizes) - sizes
        self.boxes, self.inverse_boxes = boxes, np.linalg.inv(boxes)
        self._points = np.split(points, starts[1:], 2)
        self._low, self._high, sums = (
            operation.reduceat(points, starts, 2).swapaxes(1, 2)
            for operation in (np.minimum, np.maximum, np.add)
        )
        self.centres = sums / sizes[:, None]
        self.places = self.centres - self.centres[:, :1]  # from the largest
        hosts = len(sizes) if len(sizes) <= _FEW_MOLECULES else np.sum(sizes >= _HOST_SHARE * sizes[0])
        self._host, self._guest = np.triu_indices(min(hosts, _MOST_HOSTS), 1, len(sizes))

    def touches_of_images(self) -> Touches:
        """Those for which a molecule would have to move."""
        apart = self.centres[:, self._guest] - self.centres[:, self._host]
        nearest, bounds = -np.rint(apart @ self.inverse_boxes), self._overlapping_shifts()
        found = [self._candidates(nearest + cell, *bounds) for cell in NEIGHBOUR_CELLS]
        return self._measured(Touches.joined([each.only(np.flatnonzero(each.cell.any(1))) for each in found]))

    def touches_as_stored(self) -> Touches:
        cells = np.zeros((len(self.boxes), len(self._host), 3))
        return self._measured(self._candidates(cells, *self._overlapping_shifts()))

    def _overlapping_shifts(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest shift of each guest at which its bounding box is near its host's."""
        low, high = self._low, self._high
        least, most = low[:, self._host] - high[:, self._guest], high[:, self._host] - low[:, self._guest]
        return least - TOUCH, most + TOUCH

    def _candidates(self, cells: np.ndarray, least: np.ndarray, most: np.ndarray) -> Touches:
        shifts = cells @ self.boxes
        row, pair = np.nonzero(((shifts > least) & (shifts < most)).all(2))
        return Touches(row, self._host[pair], self._guest[pair], cells[row, pair], np.zeros(len(row)))

    def _measured(self, found: Touches) -> Touches:
        pair = found.host * len(self._points) + found.guest
        for rows in (np.flatnonzero(pair == each) for each in np.unique(pair)):
            frames, host, guest = found.frame[rows], found.host[rows[0]], found.guest[rows[0]]
            shifts = np.einsum("kc,kcx->kx", found.cell[rows], self.boxes[frames])
            axes = self.centres[frames, guest] + shifts - self.centres[frames, host]
            moved = self._points[guest][frames] + shifts[..., None].astype(np.float32)
            found.gap[rows] = _gaps(self._points[host][frames], moved, axes)
        return found.only(found.gap < TOUCH)


def _gaps(a: np.ndarray, b: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The least distance between a[k] and b[k], both [3, atoms]. Infinite if it is over `TOUCH`.

    Only atoms that face each other along the axis from a to b can be near, and mostly there are none.
    """
    axes = (axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12)).astype(a.dtype)[:, None]
    along_a, along_b = (axes @ a)[:, 0], (axes @ b)[:, 0]
    rows_a, atoms_a = np.nonzero(along_a > along_b.min(1, keepdims=True) - TOUCH)
    rows_b, atoms_b = np.nonzero(along_b < along_a.max(1, keepdims=True) + TOUCH)
    gaps = np.full(len(a), np.inf)
    if len(rows_a) and len(rows_b):
        # A fourth coordinate keeps the candidates apart, so that one tree serves all.
        tree = cKDTree(np.column_stack([a[rows_a, :, atoms_a], 100.0 * rows_a]), balanced_tree=False)
        asked = np.column_stack([b[rows_b, :, atoms_b], 100.0 * rows_b])
        np.minimum.at(gaps, rows_b, tree.query(asked, distance_upper_bound=TOUCH)[0])
    return gaps
