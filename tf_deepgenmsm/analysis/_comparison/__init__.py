"""How systems that share their states differ: each one's figures, the tests, and the sentences."""

from .description import SharedSample
from .differences import Differences, find_differences
from .results import PopulationChange, ProcessComparison, StateComparison, TimescaleChange
from .sentences import UNTESTED_DIFFERENCES, population_in_words
from .system import SystemFigures, shared_processes

__all__ = [
    "UNTESTED_DIFFERENCES",
    "Differences",
    "PopulationChange",
    "ProcessComparison",
    "SharedSample",
    "StateComparison",
    "SystemFigures",
    "TimescaleChange",
    "find_differences",
    "population_in_words",
    "shared_processes",
]
