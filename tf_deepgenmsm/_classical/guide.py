"""A first guess at the states, from the fine MSM.

Gradient descent finds a slow process in proportion to how many frames it concerns, so it misses rare
ones. An eigenvector doesn't care how rare its process is. χ is taught this guess, then let go.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._kinetics import normalise_rows
from .cells import Cells
from .spectrum import metastable_sets, soft_sets
from .survey import Survey


@dataclass(frozen=True)
class Guide:
    cells: Cells  # of the features as χ sees them
    memberships: np.ndarray  # [cells, m]
    origins: np.ndarray  # [cells, m]: from which state each cell is reached, which is what γ should say

    @classmethod
    def of(cls, survey: Survey, n_states: int, *, soft: bool = False) -> "Guide":
        """Each cell belongs to one state or, if `soft`, partly to several."""
        cells, axes = survey.cells, survey.series.axes
        if axes is not None:
            cells = replace(cells, projection=axes @ cells.projection)
        functions = survey.functions[:, : n_states - 1]
        if soft:
            memberships = soft_sets(functions)
        else:
            times = np.minimum(survey.cautious_timescales[: n_states - 1], len(survey.labels))
            memberships = np.eye(n_states, dtype=np.float32)[
                metastable_sets(functions, times, survey.counts.sum(1))
            ]
        origins = normalise_rows(survey.counts.T @ memberships + memberships)
        return cls(cells, memberships, origins.astype(np.float32))


def favour_rare(labels: np.ndarray) -> np.ndarray:
    return (np.bincount(labels)[labels] + 10.0) ** -0.5
