"""Weights from PLUMED's COLVAR and HILLS files."""

from .inputs import bias_weights
from .terms import Term, bias_columns, bias_terms, refuse_windows

__all__ = ["Term", "bias_columns", "bias_terms", "bias_weights", "refuse_windows"]
