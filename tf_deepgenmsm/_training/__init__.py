"""The one-call `fit`: its options, stages, batches, loop and checkpoint."""

from .one_call_fit import fit
from .presets import preset_named

__all__ = ["fit", "preset_named"]
