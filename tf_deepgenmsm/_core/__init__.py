"""A model without its Keras shell (`Core`), and the graphs that encode and sample with it."""

from .core import Core
from .sampler import CoreSampler
from .signatures import Signatures

__all__ = ["Core", "CoreSampler", "Signatures"]
