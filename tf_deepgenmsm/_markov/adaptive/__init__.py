"""Runs that were restarted from chosen frames: their kinetics, and where the next should start."""

from .allocation import narrowing_starts
from .estimate import AdaptiveEstimator
from .least_counts import LeastCounts
from .msm import USUAL_LAG, AdaptiveMSM

__all__ = ["USUAL_LAG", "AdaptiveEstimator", "AdaptiveMSM", "LeastCounts", "narrowing_starts"]
