"""A dense ELU layer that trains in few passes over memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import keras
import tensorflow as tf

_fusing = ContextVar("fusing", default=False)


@contextmanager
def fusing() -> Iterator[None]:
    """Around our own gradient steps. Elsewhere layers stay plain, for forward-mode derivatives."""
    token = _fusing.set(True)
    try:
        yield
    finally:
        _fusing.reset(token)


def can_fuse(x: tf.Tensor) -> bool:
    return _fusing.get() and len(x.shape) == 2 and x.dtype == tf.float32


def dense_elu(x: tf.Tensor, kernel: keras.Variable, bias: keras.Variable) -> tf.Tensor:
    """elu(x kernel + bias), for x [B, d].

    TensorFlow 2.22 takes ELU's slope from its input, with a second exponential. Here it comes from the
    output. Nothing else then needs the input, so the product, the bias and the ELU become one op.
    """
    W, b = tf.convert_to_tensor(kernel), tf.convert_to_tensor(bias)

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor, ...]:
        inner = tf.raw_ops.EluGrad(gradients=upstream, outputs=y)  # the outer y, for second derivatives
        by_x, by_W = tf.matmul(inner, W, transpose_b=True), tf.matmul(x, inner, transpose_a=True)
        return by_x, by_W, tf.raw_ops.BiasAddGrad(out_backprop=inner)

    @tf.custom_gradient
    def layer(x: tf.Tensor, W: tf.Tensor, b: tf.Tensor) -> tuple[tf.Tensor, Callable]:
        return tf.nn.elu(tf.nn.bias_add(tf.matmul(x, W), b)), gradient

    y = layer(x, W, b)
    return y
