"""What every reader shares: finding files, telling their kind, and decoding text and arrays."""

from . import endings
from .archives import Member, is_archive, member_runs, members, open_arrays
from .arrays import Array
from .file_types import is_hdf5, is_md, md_kind
from .inputs import (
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
    for_other_input,
)
from .paths import check_readable, ending, expand, is_array, is_mdtraj, natural_key, topology_of_each
from .source import MAX_COLUMNS, Chunk, Source, Table, brief, drop_last_frame, listing
from .text import (
    first_bytes,
    is_number,
    line_blocks,
    numbered_lines,
    open_unpacked,
    repair_encoding,
    split_fields,
    to_number,
)

__all__ = [
    "MAX_COLUMNS",
    "Array",
    "Chunk",
    "Columns",
    "HasFrameSpec",
    "Inputs",
    "Item",
    "Items",
    "Lengths",
    "Member",
    "PathLike",
    "Reading",
    "Source",
    "Table",
    "Topologies",
    "TopologyLike",
    "TrainingReading",
    "brief",
    "check_readable",
    "drop_last_frame",
    "ending",
    "endings",
    "expand",
    "first_bytes",
    "for_other_input",
    "is_archive",
    "is_array",
    "is_hdf5",
    "is_md",
    "is_mdtraj",
    "is_number",
    "line_blocks",
    "listing",
    "md_kind",
    "member_runs",
    "members",
    "natural_key",
    "numbered_lines",
    "open_arrays",
    "open_unpacked",
    "repair_encoding",
    "split_fields",
    "to_number",
    "topology_of_each",
]
