"""What every reader shares: finding files, decoding text and arrays, clocks, and gathering runs."""

from .arrays import Array, open_arrays
from .inputs import Columns, HasFrameSpec, Inputs, Item, PathLike, Reading, TopologyLike
from .paths import check_readable, ending, expand, is_array, is_mdtraj
from .runs import Runs
from .source import MAX_COLUMNS, Chunk, Table, brief, drop_last_frame, listing
from .text import is_number, line_blocks, mend, split_fields, to_number
from .timing import COUNTED, UNSTATED, parse_dt, settle_step

__all__ = [
    "COUNTED",
    "MAX_COLUMNS",
    "UNSTATED",
    "Array",
    "Chunk",
    "Columns",
    "HasFrameSpec",
    "Inputs",
    "Item",
    "PathLike",
    "Reading",
    "Runs",
    "Table",
    "TopologyLike",
    "brief",
    "check_readable",
    "drop_last_frame",
    "ending",
    "expand",
    "is_array",
    "is_mdtraj",
    "is_number",
    "line_blocks",
    "listing",
    "mend",
    "open_arrays",
    "parse_dt",
    "settle_step",
    "split_fields",
    "to_number",
]
