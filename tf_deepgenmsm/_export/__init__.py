"""Writing a model as a SavedModel for TF Serving."""

from .saved_model import replace_saved_model, written_in

__all__ = ["replace_saved_model", "written_in"]
