"""Input and output, without TensorFlow.

`read_trajectories` is the one way in, and `write_frames` the one way out. `frames` is what input becomes,
and `sources` what all readers share. `runs` cuts it by time. `model_file` has the format of saved models.
"""

from .bias_files import bias_beside
from .continuity import EXPLORATION_FILE, discontinuities_of, is_explored, is_memoryless
from .frames import (
    MEMORY_BYTES,
    Focus,
    FrameSpec,
    FrameStore,
    LaggedPairs,
    SetAside,
    Timeline,
    Trajectories,
    Weights,
    digest,
    end_to_end,
    normalised_logs,
)
from .model_format import FORMAT_VERSION, check_format, check_model_path, migrated, read_config
from .read import check_inputs, first_frame_spec, read_trajectories, with_plain_runs
from .runs import number_and_unit
from .select import LIGAND_WORDS, keeping_ligand, numbers_in_system, select_kept
from .shares import read_in_shares
from .sources import (
    Inputs,
    PathLike,
    Reading,
    TopologyLike,
    TrainingReading,
    brief,
    check_readable,
    for_other_input,
    md_kind,
)
from .systems import PooledRuns, SharedParts, read_systems
from .tables import BIASED
from .weights import RememberedWeights
from .whole_frames import KeptAtomsReader, tops_by_file, whole_frames, whole_topology
from .writing import (
    ENGINE_ENDINGS,
    PymolObject,
    atomic_path,
    check_folder,
    check_output,
    check_runs_output,
    check_writable,
    pymol_script,
    spreadsheet_safe,
    write_frames,
    write_runs,
    write_start,
    write_structure,
    write_structures,
    write_whole_run,
)

__all__ = [
    "BIASED",
    "ENGINE_ENDINGS",
    "EXPLORATION_FILE",
    "FORMAT_VERSION",
    "LIGAND_WORDS",
    "MEMORY_BYTES",
    "Focus",
    "FrameSpec",
    "FrameStore",
    "Inputs",
    "KeptAtomsReader",
    "LaggedPairs",
    "PathLike",
    "PooledRuns",
    "PymolObject",
    "Reading",
    "RememberedWeights",
    "SetAside",
    "SharedParts",
    "Timeline",
    "TopologyLike",
    "TrainingReading",
    "Trajectories",
    "Weights",
    "atomic_path",
    "bias_beside",
    "brief",
    "check_folder",
    "check_format",
    "check_inputs",
    "check_model_path",
    "check_output",
    "check_readable",
    "check_runs_output",
    "check_writable",
    "digest",
    "end_to_end",
    "discontinuities_of",
    "first_frame_spec",
    "for_other_input",
    "is_explored",
    "is_memoryless",
    "keeping_ligand",
    "md_kind",
    "migrated",
    "normalised_logs",
    "number_and_unit",
    "numbers_in_system",
    "pymol_script",
    "read_config",
    "read_in_shares",
    "read_systems",
    "read_trajectories",
    "select_kept",
    "spreadsheet_safe",
    "tops_by_file",
    "whole_frames",
    "whole_topology",
    "with_plain_runs",
    "write_frames",
    "write_runs",
    "write_start",
    "write_structure",
    "write_structures",
    "write_whole_run",
]
