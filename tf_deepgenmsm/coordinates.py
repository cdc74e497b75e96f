"""Keras layers between frames and the coordinates that the networks see."""

from ._coordinates import ToCartesian, ToInternal, internal_layers

__all__ = ["ToCartesian", "ToInternal", "internal_layers"]
