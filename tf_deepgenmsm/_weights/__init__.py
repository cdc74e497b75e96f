"""The weights of frames: from PLUMED's files, umbrella windows, WESTPA, or the user's own numbers."""

from .column_file import ColumnFile, tables_of
from .hills import is_hills
from .matching import InputFrames, Matcher, frames_by_input, paired
from .plumed_inputs import bias_beside
from .remembered import RememberedWeights
from .reweight import read_weighted, weight_options, with_plain_runs
from .westpa import is_westpa
