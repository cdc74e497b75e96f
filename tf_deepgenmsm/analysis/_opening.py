"""Analysis takes a model or the path of its file."""

import os
from typing import TYPE_CHECKING, Union

from .._data import PathLike

if TYPE_CHECKING:
    from .._models import DeepMSM

Model = Union["DeepMSM", PathLike]


def opened(model: Model) -> "DeepMSM":
    if not isinstance(model, str | os.PathLike):
        return model
    from .._models import load_model  # analysing a `Kinetics` needs no TensorFlow

    return load_model(model)
