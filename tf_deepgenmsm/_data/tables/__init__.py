"""Reading features from text tables and arrays. `read_features` does it all."""

from .columns import as_text
from .features import read_features
from .layout import GUARDED

__all__ = ["GUARDED", "as_text", "read_features"]
