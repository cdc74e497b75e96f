"""Plots of models and results. Each draws on the matplotlib `ax` that it is given, or on a new one."""

from ._explanation import importance, structures
from ._fitting import state_scan, training_curve
from ._molecules import fold, geometry
from ._network import network
from ._pose import pose
from ._states import free_energy, states, timeline
from ._validation import chapman_kolmogorov, lag_scan, timescales

__all__ = [
    "chapman_kolmogorov",
    "fold",
    "free_energy",
    "geometry",
    "importance",
    "lag_scan",
    "network",
    "pose",
    "state_scan",
    "states",
    "structures",
    "timeline",
    "timescales",
    "training_curve",
]
