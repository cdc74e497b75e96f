"""Input and output, without TensorFlow.

`read_trajectories` is the one way in, and `write_frames` the one way out. The rooms inside are `frames`
(what input becomes), `sources` (what all readers share), `tables`, `molecules`, `runs` (time) and
`writing`.
"""

from .frames import MEMORY_BYTES, FrameSpec, FrameStore, Pairs, SetAside, Timeline, Trajectories, digest
from .read import check_inputs, describe, read_trajectories
from .sources import Inputs, PathLike, Reading, TopologyLike, for_other_input, listing
from .writing import (
    atomic_path,
    check_folder,
    check_output,
    check_runs_output,
    check_writable,
    guarded,
    write_frames,
    write_runs,
    write_structure,
    write_structures,
)

__all__ = [
    "MEMORY_BYTES",
    "FrameSpec",
    "FrameStore",
    "Inputs",
    "Pairs",
    "PathLike",
    "Reading",
    "SetAside",
    "Timeline",
    "TopologyLike",
    "Trajectories",
    "atomic_path",
    "check_folder",
    "check_inputs",
    "check_output",
    "check_runs_output",
    "check_writable",
    "describe",
    "digest",
    "for_other_input",
    "guarded",
    "listing",
    "read_trajectories",
    "write_frames",
    "write_runs",
    "write_structure",
    "write_structures",
]
