"""Reading features from text tables and arrays. `read_features` does it all."""

from .columns import as_text
from .features import read_features
from .layout import NEEDS_QUOTE
from .opening import open_tables

__all__ = ["NEEDS_QUOTE", "as_text", "open_tables", "read_features"]
