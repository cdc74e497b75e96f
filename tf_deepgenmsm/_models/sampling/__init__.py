"""The graphs that encode frames and generate trajectories, in a model and in its export."""

from .signatures import LocalSampler, Signatures, exportable

__all__ = ["LocalSampler", "Signatures", "exportable"]
