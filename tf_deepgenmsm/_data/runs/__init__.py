"""From the frames and stamps of each source to runs: time steps, missing frames, breaks and walkers."""

from .gather import Runs
from .lengths import RunLengths
from .timing import COUNTED, UNSTATED, parse_dt, settle_step

__all__ = ["COUNTED", "UNSTATED", "RunLengths", "Runs", "parse_dt", "settle_step"]
