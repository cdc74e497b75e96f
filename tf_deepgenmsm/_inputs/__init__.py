"""From what the user gives to `Trajectories`, with any weights. `read_trajectories` is the one way in."""

from .._weights import with_plain_runs
from .labels import NO_LABEL, read_labels
from .read import LIGAND_WORDS, check_inputs, first_frame_spec, keeping_ligand, read_trajectories, select_kept
from .shares import read_in_shares
