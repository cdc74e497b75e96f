"""From the frames and stamps of each source to runs: time steps, gaps, walkers, continued parts, cuts."""

from .clock import COUNTED, UNSTATED, TimeStep, number_and_unit
from .collector import RunCollector
from .durations import Window, in_frames, is_whole, lag_in_frames, whole_frames
from .run import FrameNumbers, as_array
