"""The one-call `fit`: its options, stages, batches, loop and checkpoint."""

from .one_call import fit

__all__ = ["fit"]
