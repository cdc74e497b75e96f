"""`Sampler`: one way to encode and generate, wherever the model runs. No TensorFlow."""

from .description import SIGNATURES, Description, assembly_limit, request_limit, without_frame
from .progress import with_progress
from .sampler import Argument, Sampler, Start

__all__ = [
    "SIGNATURES",
    "Argument",
    "Description",
    "Sampler",
    "Start",
    "assembly_limit",
    "request_limit",
    "with_progress",
    "without_frame",
]
