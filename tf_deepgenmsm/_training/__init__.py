"""The one-call `fit`: its options, stages, batches, loop and checkpoint."""

from .one_call import fit
from .settings import preset_settings

__all__ = ["fit", "preset_settings"]
