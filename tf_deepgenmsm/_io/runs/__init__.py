"""From the frames and stamps of each source to runs: time steps, missing frames, breaks and walkers."""

from .collector import RunCollector
from .lengths import RunLengths
from .time_step import COUNTED, UNSTATED, parse_dt, settle_step

__all__ = ["COUNTED", "UNSTATED", "RunCollector", "RunLengths", "parse_dt", "settle_step"]
