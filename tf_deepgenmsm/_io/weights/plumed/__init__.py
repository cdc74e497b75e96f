"""Weights from PLUMED's COLVAR and HILLS files."""

from .hills import is_hills
from .inputs import bias_weights
from .terms import Term, bias_columns, bias_terms, refuse_windows

__all__ = ["Term", "bias_columns", "bias_terms", "bias_weights", "is_hills", "refuse_windows"]
