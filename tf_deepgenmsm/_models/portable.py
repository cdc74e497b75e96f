"""Reading the configs of layers and optimizers that another version of Keras wrote."""

import inspect
from typing import Any

import keras

_MODULES = {
    "keras.layers": keras.layers,
    "keras.initializers": keras.initializers,
    "keras.optimizers": keras.optimizers,
}
_OF_EVERY_LAYER = {"name", "trainable", "dtype"}


def deserialised(config: Any) -> Any:
    return keras.saving.deserialize_keras_object(_understood(config))


def _understood(config: Any) -> Any:
    """Without the options that were left unset, and that this Keras doesn't know. One that was set stays."""
    if isinstance(config, list):
        return [_understood(item) for item in config]
    if not isinstance(config, dict):
        return config
    config = {key: _understood(value) for key, value in config.items()}
    module, options = _MODULES.get(str(config.get("module"))), config.get("config")
    kind = getattr(module, str(config.get("class_name")), None)
    if module and inspect.isclass(kind) and isinstance(options, dict):
        makers = [vars(base)["__init__"] for base in kind.__mro__ if "__init__" in vars(base)]
        known = _OF_EVERY_LAYER.union(*(inspect.signature(maker).parameters for maker in makers))
        config["config"] = {
            key: value for key, value in options.items() if key in known or _is_set(key, value)
        }
    return config


def _is_set(key: str, value: object) -> bool:
    return value is not None and value is not False and not key.startswith("renorm_")
