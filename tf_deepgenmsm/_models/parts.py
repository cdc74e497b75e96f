"""Building a model's networks, and taking its layers to and from a config."""

import keras
import tensorflow as tf

from .._common.errors import InputError
from .._common.json_data import Json
from .._common.tensorflow_tools import deserialised


def build_network(name: str, network: keras.Model, inputs: int, outputs: int) -> None:
    """Create a network's weights, and check that it fits its place."""
    try:
        shape = tuple(network(tf.zeros([1, inputs])).shape[1:])
    except ValueError as error:
        raise InputError(f"{name} must take vectors of length {inputs}") from error
    if shape != (outputs,):
        raise InputError(f"{name} must return vectors of length {outputs}; it returns shape {shape}")


def serialised_layers(layers: dict[str, keras.Layer]) -> Json:
    return {name: keras.saving.serialize_keras_object(layer) for name, layer in layers.items()}


def deserialised_layers(configs: Json) -> dict[str, keras.Layer]:
    return {name: deserialised(config) for name, config in configs.items()}
