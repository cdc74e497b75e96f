"""Writing frames and structures. Every output appears whole or not at all."""

from .atomic import atomic_path, check_folder, check_writable
from .write import check_output, write_frames, write_structure, write_structures
from .write_runs import check_runs_output, write_runs
from .write_table import guarded

__all__ = [
    "atomic_path",
    "check_folder",
    "check_output",
    "check_runs_output",
    "check_writable",
    "guarded",
    "write_frames",
    "write_runs",
    "write_structure",
    "write_structures",
]
