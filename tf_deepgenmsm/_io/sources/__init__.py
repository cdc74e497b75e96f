"""What every reader shares: finding files, telling their kind, and decoding text and arrays."""

from . import endings
from .arrays import Array, Member, is_archive, member_runs, members, open_arrays
from .inputs import (
    WEIGHT_OPTIONS,
    Columns,
    HasFrameSpec,
    Inputs,
    Item,
    Items,
    Lengths,
    PathLike,
    Reading,
    Topologies,
    TopologyLike,
    TrainingReading,
    check_readable,
    ending,
    expand,
    files_matching,
    for_other_input,
    holds_arrays,
    is_hdf5,
    is_md,
    md_kind,
    natural_key,
    topology_kind,
    topology_of_each,
)
from .source import MAX_COLUMNS, Chunk, Source, Table, Values, brief, drop_last_frame, listing
from .text import Line, line_blocks, numbered_lines, open_unpacked, text_lines, to_number, trimmed
