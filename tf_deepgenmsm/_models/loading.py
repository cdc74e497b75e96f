"""Opening a model file."""

import keras

from .._common.errors import InputError
from .._common.tensorflow_tools import share_cores
from .._io.model_format import read_config
from .._io.sources import PathLike
from .base import DeepMSM

ModelLike = DeepMSM | PathLike


def load_model(path: PathLike, *, custom_objects: dict[str, object] | None = None) -> DeepMSM:
    """Open a saved `DeepResampleMSM` or `DeepGenMSM`. No code from the file is run.

    `keras.saving.load_model` works too; this checks the file first. `custom_objects` is Keras's, for
    networks with layers of your own.
    """
    read_config(path)
    share_cores()
    try:
        return keras.saving.load_model(path, custom_objects, safe_mode=True)
    except (TypeError, ValueError, KeyError, OSError) as error:
        cause: BaseException = error
        while cause.__context__:
            cause = cause.__context__
        raise InputError(f"{path}: can't be loaded: {str(cause).splitlines()[0][:300]}") from error


def as_model(model: ModelLike) -> DeepMSM:
    return model if isinstance(model, DeepMSM) else load_model(model)
