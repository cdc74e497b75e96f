"""The landing densities qᵢ: their interface, and the kind that resamples observed frames."""

from .base import LandingDensity
from .pool import LandingPool, draw_entries, jump_odds, pool_size
from .resampled import ResampledDensity

__all__ = ["LandingDensity", "LandingPool", "ResampledDensity", "draw_entries", "jump_odds", "pool_size"]
