"""Writing frames and structures. Every output appears whole or not at all."""

from ..tables import spreadsheet_safe
from .atomic import atomic_path, check_folder, check_writable, clear_litter, scratch_in, staged
from .engine_files import ENGINE_ENDINGS, write_start, write_whole_run
from .frames import (
    MAX_FILES,
    check_length,
    check_output,
    check_path_count,
    check_runs_output,
    write_frames,
    write_runs,
    write_structure,
    write_structures,
)
from .pymol import STATE_FILES, SUBSYSTEM_FILES, PymolObject, PymolSelection, pymol_script, subsystems_script
