"""A first guess at the states, from the fine MSM.

Gradient descent finds a slow process in proportion to how many frames it concerns, so it misses rare
ones. An eigenvector doesn't care how rare its process is. χ is taught this guess, then let go.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..matrices import normalise_rows
from .basins import Basins
from .discretisation import Discretisation
from .msm import FineMSM
from .partition import states_of_cells
from .spectrum import soft_sets


@dataclass(frozen=True)
class FirstGuess:
    cells: Discretisation  # of the features as χ sees them
    memberships: np.ndarray  # [cells, m]
    origins: np.ndarray  # [cells, m]: from which state each cell is reached, which is what γ should say

    @classmethod
    def of(
        cls, fine_msm: FineMSM, n_states: int, *, soft: bool = False, loose_state: bool = False
    ) -> "FirstGuess":
        """Each cell belongs to one state or, if `soft`, partly to several. See `states_of_cells`."""
        if soft:
            return cls._with(fine_msm, soft_sets(fine_msm.functions[:, : n_states - 1]))
        states = states_of_cells(fine_msm, n_states, loose_state=loose_state)
        return cls._with(fine_msm, np.eye(n_states, dtype=np.float32)[states])

    @classmethod
    def of_basins(cls, basins: Basins, n_states: int) -> "FirstGuess":
        return cls._with(
            basins.fine_msm, np.eye(n_states, dtype=np.float32)[basins.states_of_cells(n_states)]
        )

    @classmethod
    def _with(cls, fine_msm: FineMSM, memberships: np.ndarray) -> "FirstGuess":
        return cls.on_cells(fine_msm.cells, fine_msm.series.axes, fine_msm.counts, memberships)

    @classmethod
    def on_cells(
        cls, cells: Discretisation, axes: np.ndarray | None, counts: np.ndarray, memberships: np.ndarray
    ) -> "FirstGuess":
        """`axes` are those of `SubsetFeatures`, and `counts` lead from cell to cell."""
        if axes is not None:
            cells = replace(cells, projection=axes @ cells.projection)
        origins = normalise_rows(counts.T @ memberships + memberships)
        return cls(cells, memberships, origins.astype(np.float32))


def favour_rare(labels: np.ndarray) -> np.ndarray:
    return (np.bincount(labels)[labels] + 10.0) ** -0.5
