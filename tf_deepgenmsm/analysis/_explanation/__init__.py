"""What each state is, and what changes in each process, in terms that a chemist knows.

A `StratifiedSample` holds frames of every state, and their `Descriptors`: torsions, distances or columns.
"""

from .explain import explain_sample
from .results import Explanation, Feature, ProcessExplanation, StateExplanation, medians
from .sample import StratifiedSample
from .structures import write_examples

__all__ = [
    "Explanation",
    "Feature",
    "ProcessExplanation",
    "StateExplanation",
    "StratifiedSample",
    "explain_sample",
    "medians",
    "write_examples",
]
