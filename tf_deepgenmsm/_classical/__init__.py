"""A fine classical MSM, on many small cells. It guides a fit, and needs no TensorFlow."""

from .guide import Guide, favour_rare, principal_axes, slow_directions

__all__ = ["Guide", "favour_rare", "principal_axes", "slow_directions"]
