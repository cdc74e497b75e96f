"""What every model has, whichever way it lands: χ (`Encoder`), K (`Chain`), perhaps γ, and a `Record`."""

from .chain import AddTable, Chain
from .encoder import Encoder
from .record import Curves, Record
from .states import States
from .weighting import Weighting

__all__ = ["AddTable", "Chain", "Curves", "Encoder", "Record", "States", "Weighting"]
