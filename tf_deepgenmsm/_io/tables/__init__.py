"""Reading features from text tables and arrays. `read_features` does it all."""

from .columns import as_text, split_items
from .features import BIASED, OVERHANGING, asked_ranges, merge_ranges, read_features, settle_ranges
from .layout import is_blank, row_fields, spreadsheet_safe, unquoted
from .opening import open_tables
from .plumed import is_bias_energy, split_energy_unit
