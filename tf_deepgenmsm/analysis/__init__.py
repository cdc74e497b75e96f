"""Whether to trust a model, and what it says. Every function returns plain arrays or a dataclass.

`data` is anything that `read_trajectories` takes or returns: normally what the model was fitted on.
"""

from .._markov import Interval
from ._binding import Binding, Pose, binding
from ._classical_check import ClassicalCheck, classical_check, crossings
from ._comparison import PopulationChange, ProcessComparison, StateComparison, TimescaleChange
from ._explanation import Explanation, Feature, ProcessExplanation, StateExplanation, explain
from ._geometry import Fold
from ._intervals import Intervals, confidence_intervals
from ._markov_tests import ChapmanKolmogorov, LagScan, chapman_kolmogorov, lag_scan
from ._mechanisms import (
    CoarseGrained,
    Flux,
    coarse_grain,
    committor,
    passage_times,
    reactive_flux,
    to_deeptime,
)
from ._molecule_quality import Quality, frame_quality, generator_quality
from ._motion import Motion, motion
from ._observables import autocorrelation, equilibrium_average, slow_coordinates
from ._passage import WaitingTimes, passage_time, waiting_times
from ._states import representative_structures, state_problems

__all__ = [
    "Binding",
    "ChapmanKolmogorov",
    "ClassicalCheck",
    "CoarseGrained",
    "Explanation",
    "Feature",
    "Flux",
    "Fold",
    "Interval",
    "Intervals",
    "LagScan",
    "Motion",
    "PopulationChange",
    "Pose",
    "ProcessComparison",
    "ProcessExplanation",
    "Quality",
    "StateComparison",
    "StateExplanation",
    "TimescaleChange",
    "WaitingTimes",
    "autocorrelation",
    "binding",
    "chapman_kolmogorov",
    "classical_check",
    "coarse_grain",
    "committor",
    "confidence_intervals",
    "crossings",
    "equilibrium_average",
    "explain",
    "frame_quality",
    "generator_quality",
    "lag_scan",
    "motion",
    "passage_time",
    "passage_times",
    "reactive_flux",
    "representative_structures",
    "slow_coordinates",
    "state_problems",
    "to_deeptime",
    "waiting_times",
]
