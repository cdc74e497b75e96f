"""What every model has, whichever way it lands: χ (`Encoder`), K (`Chain`), perhaps γ, and a `Record`."""

from .chain import AddTable, Chain
from .correction import Correction
from .encoder import Encoder
from .record import Curves, Record, crossings_as_json
from .states import States
from .weighting import Weighting

__all__ = [
    "AddTable",
    "Chain",
    "Correction",
    "Curves",
    "Encoder",
    "Record",
    "States",
    "Weighting",
    "crossings_as_json",
]
