"""Keeping our own arithmetic in float32, whatever the program has set for its other models.

A rare jump has odds of 10⁻⁵, and a bond varies by a thousandth of a protein's size. Half precision and
TensorFloat-32 hold three digits.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import keras
import tensorflow as tf


@contextmanager
def in_float32() -> Iterator[None]:
    """Layers that are made inside ignore Keras's global policy. One with a dtype of its own keeps it."""
    policy = keras.config.dtype_policy()
    keras.config.set_dtype_policy("float32")
    try:
        yield
    finally:
        keras.config.set_dtype_policy(policy)


def output_of(network: keras.Model, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
    """In float32: a user's network may work in another precision."""
    return tf.cast(network(inputs, training=training), tf.float32)


def switch_off_tf32() -> None:
    """For the whole process. Recent GPUs otherwise round the factors of every float32 matrix product."""
    tf.config.experimental.enable_tensor_float_32_execution(False)
