"""The one-call `fit`: its options, stages, batches, loop and checkpoint."""

from .diagnostics import say
from .inputs import focus_of
from .one_call_fit import fit
from .presets import preset_named

__all__ = ["fit", "focus_of", "preset_named", "say"]
