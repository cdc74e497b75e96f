"""What each state is, and what changes in each process, in terms that a chemist knows.

A `StratifiedSample` holds frames of every state, and their `Descriptors`: torsions, distances or columns.
"""

from .descriptors import descriptors_of
from .explain import changes_in_words, conditions_in_words, explain, explain_sample
from .ranges import Describer
from .results import Explanation, Feature, ProcessExplanation, StateExplanation, medians
from .sample import ShownState, StratifiedSample, examples, write_states
