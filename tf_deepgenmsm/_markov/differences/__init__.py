"""Whether two chains on the same states differ by more than chance."""

from .absence import Visitor, odds_if_absent, p_value_of_absence
from .counting_errors import counting_errors, independent_jumps
from .estimates import LEVEL, Estimate, holm, more_data_needed
from .processes import SharedProcesses, log_timescales

__all__ = [
    "LEVEL",
    "Estimate",
    "SharedProcesses",
    "Visitor",
    "counting_errors",
    "holm",
    "independent_jumps",
    "log_timescales",
    "more_data_needed",
    "odds_if_absent",
    "p_value_of_absence",
]
