"""Writing a model as a SavedModel for TF Serving."""

from .saved_model import export

__all__ = ["export"]
