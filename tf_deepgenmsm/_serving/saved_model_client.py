"""A SavedModel folder, run in this process."""

from pathlib import Path

import numpy as np
import tensorflow as tf
from google.protobuf.message import DecodeError

from .._common.errors import InputError
from .client import ExportedSampler
from .sampler import Argument
from .saved_model import versions


class SavedModelSampler(ExportedSampler):
    def __init__(self, folder: Path) -> None:
        if not (folder / "saved_model.pb").exists():
            if not (found := versions(folder)):
                raise InputError(f"{folder}: holds no SavedModel and no numbered version of one")
            folder = found[max(found)]
        self.source = str(folder)
        tf.config.experimental.enable_tensor_float_32_execution(False)  # as in the model that was exported
        try:
            self._loaded = tf.saved_model.load(self.source)
        except (OSError, ValueError, RuntimeError, IndexError, DecodeError, tf.errors.OpError) as error:
            raise InputError(f"{folder}: can't be loaded: {str(error).strip().splitlines()[0]}") from error

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        outputs = self._loaded.signatures[signature](**{k: tf.constant(v) for k, v in inputs.items()})
        return {name: value.numpy() for name, value in outputs.items()}
