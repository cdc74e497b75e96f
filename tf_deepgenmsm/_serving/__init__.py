"""Samplers over an export or a server. `open_sampler` loads TensorFlow only for those that need it."""

from .open import AnyModel, open_sampler
from .versions import versions

__all__ = ["AnyModel", "open_sampler", "versions"]
