"""Analysis takes a model or the path of its file."""

import os
from typing import Any


def opened(model: Any) -> Any:
    if not isinstance(model, str | os.PathLike):
        return model
    from .._models.saving import load_model  # analysing a `Kinetics` needs no TensorFlow

    return load_model(model)
