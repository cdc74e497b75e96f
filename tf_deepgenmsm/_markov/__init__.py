"""Markov chains in NumPy: what K implies, its estimate with χ fixed, and how often each process was seen."""

from .cell_likelihood import (
    CellLikelihood,
    cell_count,
    count_levels,
    membership_centres,
    nearest_centre,
    sums_by_cell,
)
from .crossings import (
    active_ends,
    connected_groups,
    count_crossings,
    count_transitions,
    equilibration_ticks,
    target_side,
)
from .fine_msm import (
    FineMSM,
    FirstGuess,
    FrameSubset,
    MissedProcess,
    SubsetFeatures,
    compare,
    favour_rare,
    hides_binding,
    lags_showing_binding,
    slow_directions,
    spread_centres,
    thinning,
)
from .kinetics import Crossings, Kinetics, warn_if_unknown
from .matrices import make_reversible, normalise_rows, separated, state_counts
from .milestoning import Bounded, Milestones
from .passage import forward_committor, mean_passage_steps, reaching, reactive_flux_of
from .reactive_paths import ReactiveChain, StateSet, checked_ends
from .stays import last_core, lasting_stays, stumbles

__all__ = [
    "Bounded",
    "CellLikelihood",
    "Crossings",
    "FineMSM",
    "FirstGuess",
    "FrameSubset",
    "Kinetics",
    "Milestones",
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
    "count_transitions",
    "equilibration_ticks",
    "favour_rare",
    "forward_committor",
    "hides_binding",
    "lags_showing_binding",
    "last_core",
    "lasting_stays",
    "make_reversible",
    "mean_passage_steps",
    "membership_centres",
    "nearest_centre",
    "normalise_rows",
    "reaching",
    "reactive_flux_of",
    "separated",
    "slow_directions",
    "spread_centres",
    "state_counts",
    "stumbles",
    "sums_by_cell",
    "target_side",
    "thinning",
    "warn_if_unknown",
]
