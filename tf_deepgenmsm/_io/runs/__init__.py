"""From the frames and stamps of each source to runs: time steps, gaps, walkers, continued parts, cuts."""

from .collector import RunCollector
from .lengths import RunLengths
from .time_step import COUNTED, UNSTATED, TimeStep, number_and_unit, parse_dt
from .window import Window

__all__ = [
    "COUNTED",
    "UNSTATED",
    "RunCollector",
    "RunLengths",
    "TimeStep",
    "Window",
    "number_and_unit",
    "parse_dt",
]
