"""Copies of layers and models, users' own classes included."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import keras

from .precision import in_float32

LayerT = TypeVar("LayerT", bound=keras.Layer)


def copy_layer(layer: LayerT) -> LayerT:
    twin = blank_twin(layer)
    copy_weights(layer.weights, twin.weights)
    return twin


def blank_twin(layer: LayerT) -> LayerT:
    """A layer with the same structure, whose weights are new."""
    parts = layer._flatten_layers()  # noqa: SLF001  (Keras has no public walk over nested layers)
    classes = {keras.saving.get_registered_name(type(part)): type(part) for part in parts}
    config = keras.saving.serialize_keras_object(layer)
    with keras.saving.custom_object_scope(classes), in_float32():
        return keras.saving.deserialize_keras_object(config, safe_mode=False)


def copy_weights(sources: Sequence[keras.Variable], targets: Sequence[keras.Variable]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.assign(source.numpy())


def digest_of(weights: Sequence[keras.Variable]) -> bytes:
    return hashlib.sha256(b"".join(weight.numpy().tobytes() for weight in weights)).digest()
