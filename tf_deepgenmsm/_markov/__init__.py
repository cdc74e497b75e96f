"""Markov chains in NumPy: what K implies, its estimate with χ fixed, and how often each process was seen."""

from .cell_likelihood import (
    CellLikelihood,
    cell_count,
    count_levels,
    membership_centres,
    nearest_centre,
    sums_by_cell,
)
from .crossings import active_ends, connected_groups, count_crossings
from .fine_msm import (
    FineMSM,
    FirstGuess,
    FrameSubset,
    MissedProcess,
    SubsetFeatures,
    compare,
    favour_rare,
    slow_directions,
    spread_centres,
    thinning,
)
from .kinetics import Crossings, Kinetics
from .matrices import make_reversible, normalise_rows, separated, state_counts
from .reactive_paths import ReactiveChain, StateSet, checked_ends

__all__ = [
    "CellLikelihood",
    "Crossings",
    "FineMSM",
    "FirstGuess",
    "FrameSubset",
    "Kinetics",
    "MissedProcess",
    "ReactiveChain",
    "StateSet",
    "SubsetFeatures",
    "active_ends",
    "cell_count",
    "checked_ends",
    "compare",
    "connected_groups",
    "count_crossings",
    "count_levels",
    "favour_rare",
    "make_reversible",
    "membership_centres",
    "nearest_centre",
    "normalise_rows",
    "separated",
    "slow_directions",
    "spread_centres",
    "state_counts",
    "sums_by_cell",
    "thinning",
]
