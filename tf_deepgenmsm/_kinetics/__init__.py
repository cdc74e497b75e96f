"""Markov chains between states: what K implies, how it is estimated with χ fixed, how often it was seen."""

from .cell_likelihood import (
    CellLikelihood,
    cell_count,
    count_levels,
    membership_centres,
    nearest_centre,
    sums_by_cell,
)
from .crossings import active_ends, count_crossings, meeting_groups
from .kinetics import Crossings, Kinetics
from .matrices import make_reversible, normalise_rows, separated, state_counts
from .paths import ReactiveChain, StateSet, checked_ends

__all__ = [
    "CellLikelihood",
    "Crossings",
    "Kinetics",
    "ReactiveChain",
    "StateSet",
    "active_ends",
    "cell_count",
    "checked_ends",
    "count_crossings",
    "count_levels",
    "make_reversible",
    "meeting_groups",
    "membership_centres",
    "nearest_centre",
    "normalise_rows",
    "separated",
    "state_counts",
    "sums_by_cell",
]
