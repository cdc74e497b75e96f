"""`Sampler`: one way to encode and generate, wherever the model runs. No TensorFlow."""

from .description import Description, request_limit
from .sampler import Argument, Sampler, Start

__all__ = ["Argument", "Description", "Sampler", "Start", "request_limit"]
