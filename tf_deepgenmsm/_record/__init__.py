"""What a model knows besides its networks, and reading that from its file without TensorFlow."""

from .describing import description_of
from .model_file import check_model_path, read_config, stored_description
from .record import Curves, Record

__all__ = ["Curves", "Record", "check_model_path", "description_of", "read_config", "stored_description"]
