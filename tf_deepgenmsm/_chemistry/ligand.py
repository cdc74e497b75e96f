"""A ligand and its receptor: which atoms they are, and how near they come in each frame."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

_APART = 1000.0  # nm: out of every contact's reach


@dataclass(frozen=True)
class Ligand:
    """One kind of molecule that binds.

    Attributes:
        copies: the atoms of each, in one order.
        heavy: the places in a copy of its heavy atoms.
        receptor: the heavy atoms that it may bind to.
        contact: heavy atoms this near, in nm, touch.
        reach: a copy with no heavy atom this near the receptor's is clearly free.
        fixed: the names of copies that never leave, and so belong to the receptor.
    """

    name: str
    copies: list[list[int]]
    heavy: list[int]
    receptor: list[int]
    contact: float
    reach: float
    fixed: list[str] = field(default_factory=list)

    def heavy_atoms(self, copy: int) -> np.ndarray:
        return np.array(self.copies[copy])[self.heavy]

    def distances(self, frames: np.ndarray, copy: int) -> np.ndarray:
        """[frames, receptor's atoms], to the nearest heavy atom of one copy. Infinite beyond `reach`."""
        own, others = frames[:, self.heavy_atoms(copy)], frames[:, self.receptor]
        low, high = own.min(1, keepdims=True) - self.reach, own.max(1, keepdims=True) + self.reach
        rows, atoms = np.nonzero(((others > low) & (others < high)).all(2))
        # A fourth coordinate keeps the frames apart, so that one tree serves all.
        frame = np.repeat(np.arange(len(frames)), own.shape[1])
        tree = cKDTree(np.column_stack([own.reshape(-1, 3), _APART * frame]), balanced_tree=False)
        asked = np.column_stack([others[rows, atoms], _APART * rows])
        found = np.full(others.shape[:2], np.inf, np.float32)
        found[rows, atoms] = tree.query(asked, distance_upper_bound=self.reach)[0]
        return found

    def gaps(self, frames: np.ndarray) -> np.ndarray:
        """[frames, copies]: the least of `distances`."""
        return np.stack([self.distances(frames, copy).min(1) for copy in range(len(self.copies))], 1)

    def alone(self, frames: np.ndarray, copy: int) -> np.ndarray:
        """The frames with every other copy far away."""
        moved = frames.copy()
        for other, atoms in enumerate(self.copies):
            moved[:, atoms] += 0 if other == copy else _APART
        return moved

    def as_first(self, frames: np.ndarray, copy: int) -> np.ndarray:
        """The frames with that copy and the first exchanged."""
        first, other, exchanged = self.copies[0], self.copies[copy], frames.copy()
        exchanged[:, first], exchanged[:, other] = frames[:, other], frames[:, first]
        return exchanged

    def most_buried_first(self, frames: np.ndarray) -> np.ndarray:
        """The frames with the copies exchanged, so that a bound one is always the first."""
        if len(self.copies) == 1:
            return frames
        depths = (self.reach - self.distances(frames, copy) for copy in range(len(self.copies)))
        burial = np.stack([np.maximum(depth, 0).sum(1) for depth in depths], 1)
        copies, ordered = np.array(self.copies), frames.copy()
        order = np.argsort(-burial, 1, "stable")
        ordered[:, copies] = frames[np.arange(len(frames))[:, None, None], copies[order]]
        return ordered
