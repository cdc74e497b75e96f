"""`Sampler`: one way to encode and generate, wherever the model runs. No TensorFlow."""

from .description import SIGNATURES, Description, request_limit
from .progress import with_progress
from .sampler import Argument, Sampler, Start

__all__ = ["SIGNATURES", "Argument", "Description", "Sampler", "Start", "request_limit", "with_progress"]
