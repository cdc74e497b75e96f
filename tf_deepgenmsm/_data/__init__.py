"""Input and output, without TensorFlow.

`read_trajectories` is the one way in, and `write_frames` the one way out. The rooms inside are `frames`
(what input becomes), `sources` (what all readers share), `tables`, `molecules` and `writing`.
"""

from .frames import MEMORY_BYTES, FrameSpec, FrameStore, Pairs, SetAside, Trajectories, digest
from .read import describe, read_trajectories
from .sources import Inputs, PathLike, Reading, TopologyLike, listing
from .writing import atomic_path, check_output, check_writable, write_frames, write_structure

__all__ = [
    "MEMORY_BYTES",
    "FrameSpec",
    "FrameStore",
    "Inputs",
    "Pairs",
    "PathLike",
    "Reading",
    "SetAside",
    "TopologyLike",
    "Trajectories",
    "atomic_path",
    "check_output",
    "check_writable",
    "describe",
    "digest",
    "listing",
    "read_trajectories",
    "write_frames",
    "write_structure",
]
