"""How systems that share their states differ: each one's figures, the tests, and the sentences."""

from .differences import Differences, SharedSample
from .results import (
    PopulationChange,
    ProcessComparison,
    StateComparison,
    TimescaleChange,
    population_in_words,
)
from .system import SystemFigures, common_time_unit, shared_processes
