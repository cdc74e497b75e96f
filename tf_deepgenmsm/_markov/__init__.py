"""Markov chains in NumPy: what K implies, its estimate with χ fixed, and how often each process was seen."""

from .adaptive_sampling import LeastCounts, narrowing_starts
from .binned_likelihood import BinnedLikelihood, bin_count, count_levels, membership_bins, nearest_centre
from .connectivity import EMPTY
from .crossings import (
    SHORT_EXCURSION,
    active_ends,
    as_observed,
    clear_level,
    connected_groups,
    count_crossings,
    equilibration_ticks,
    likeliest_states,
    stretches_within,
    target_side,
    with_crossings,
    without_unvisited,
)
from .differences import (
    LEVEL,
    SharedProcesses,
    StudentEstimate,
    Visitor,
    counting_errors,
    holm,
    independent_jumps,
    log_timescales,
    more_data_needed,
    odds_if_absent,
    p_value_of_absence,
)
from .discrete_trajectory import NOWHERE, DiscreteTrajectory
from .estimate import NOT_LOADED, Crossings, Estimate
from .hidden.estimate import HiddenEstimate, estimate_hidden, fitted_sequences, symbols_of
from .hidden.search import HiddenSearch, find_overlap
from .intervals import Interval, bayesian_bootstrap, percentile_interval
from .kinetics import Kinetics, mostly_events, require_rates, warn_if_unknown
from .landings import (
    CountsOf,
    GammaNormaliser,
    LandingPool,
    Landings,
    Rewiring,
    draw_pool,
    jump_odds,
    pool_size,
)
from .matrices import count_jumps, normalise_rows, with_only, without_states
from .microstates import (
    Basins,
    Discretisation,
    FirstGuess,
    FrameSubset,
    GivenStatesMSM,
    MicrostateMSM,
    MissedProcess,
    PooledMSM,
    SubsetFeatures,
    compare,
    favour_rare,
    hides_binding,
    lags_showing_binding,
    principal_axes,
    slow_directions,
    soft_sets,
    spread_centres,
    states_of_microstates,
    thinning,
)
from .milestoning import Milestones, last_core, lasting_stays, short_excursions
from .passage import forward_committor, mean_passage_steps, passage_if_any, reaching, reactive_flux_of
from .reactive_paths import ReactiveChain, StateSet, checked_ends
from .restarts import USUAL_LAG, LumpedMSM, RestartsMSM
from .reversible import make_reversible, reversible_with
from .reweighting.chain import PlainRuns, core_sequences, estimate_by_pair_weights, estimate_by_weights
from .reweighting.checks import check_worth
from .reweighting.estimate import ReweightedEstimate, Reweighting, why_no_rates
from .reweighting.refined import RefinedEstimate, Refinement, rebalanced
from .switches.dependence import Dependence, dependences, metastable_pairs
from .switches.groups import coincident, followed_by, refined, shared_signals
from .switches.wells import Wells, wells_of_labels, wells_of_values
