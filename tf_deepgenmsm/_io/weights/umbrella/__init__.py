"""Weights for umbrella windows: their list, what its force constants mean, and MBAR."""

from .mbar import window_weights
from .window_list import WindowList

__all__ = ["WindowList", "window_weights"]
