"""Copies of layers and models, users' own classes included."""

from typing import Any

import keras


def copy_layer(layer: Any) -> Any:
    classes = {keras.saving.get_registered_name(type(part)): type(part) for part in layer._flatten_layers()}
    with keras.saving.custom_object_scope(classes):
        twin = keras.saving.deserialize_keras_object(
            keras.saving.serialize_keras_object(layer), safe_mode=False
        )
    for mine, theirs in zip(_in_order(twin), _in_order(layer), strict=True):
        mine.assign(theirs.numpy())
    return twin


def _in_order(layer: Any) -> list[keras.Variable]:
    """Keras lists a model's weights in the order that its parts were attached, which varies."""
    parts = [part for name in getattr(layer, "_PARTS", ()) if (part := getattr(layer, name)) is not None]
    weights = [weight for part in (*parts, layer) for weight in part.weights]
    return list({id(weight): weight for weight in weights}.values())
