"""What each state is, and what changes in each process, in terms that a chemist knows.

A `Study` holds a sample of every state's frames, and their `Descriptors`: torsions, distances or columns.
"""

from .explain import explain_study
from .results import Explanation, Feature, ProcessExplanation, StateExplanation, medians
from .structures import write_examples
from .study import Study

__all__ = [
    "Explanation",
    "Feature",
    "ProcessExplanation",
    "StateExplanation",
    "Study",
    "explain_study",
    "medians",
    "write_examples",
]
