"""Keras has three backends, and the models are written for one."""

import json
import os
import sys
from pathlib import Path


def require_tensorflow_backend() -> None:
    """It does not import Keras, which would fail if its backend isn't installed."""
    if (backend := _backend()) != "tensorflow":
        raise ImportError(
            f"tf_deepgenmsm needs Keras's TensorFlow backend, but the backend is {backend!r}. "
            "Set KERAS_BACKEND=tensorflow in the environment, before Keras is first imported."
        )


def _backend() -> str:
    if config := getattr(sys.modules.get("keras"), "config", None):
        return config.backend()
    if chosen := os.environ.get("KERAS_BACKEND"):
        return chosen
    settings = Path(os.environ.get("KERAS_HOME") or os.path.expanduser("~/.keras"), "keras.json")
    try:
        return json.loads(settings.read_bytes())["backend"]
    except (OSError, ValueError, LookupError, TypeError):
        return "tensorflow"
