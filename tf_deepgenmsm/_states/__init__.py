"""What every model has, whichever way it lands: χ (`Encoder`), K (`Chain`), and perhaps γ."""

from .chain import AddTable, Chain
from .correction import Correction
from .encoder import Encoder
from .states import States
from .weighting import Weighting

__all__ = [
    "AddTable",
    "Chain",
    "Correction",
    "Encoder",
    "States",
    "Weighting",
]
