"""The networks behind χ, γ and G. Any Keras model from vectors to vectors can take their place.

`resnet` and `mlp` work in float32 under any global policy of Keras.
"""

from collections.abc import Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ._common.errors import require_integer
from ._common.json_data import Json
from ._common.tensorflow_tools import can_fuse, dense_elu, in_float32, register

__all__ = ["ResidualBlock", "mlp", "resnet"]


def _initializers(seed: int | None) -> Iterator[keras.Initializer]:
    rng = np.random.default_rng(seed)
    while True:
        yield keras.initializers.GlorotUniform(int(rng.integers(2**30)))


def _hidden(
    width: int, activation: str, batch_norm: bool, initializer: keras.Initializer
) -> list[keras.Layer]:
    if not batch_norm:
        return [keras.layers.Dense(width, activation, kernel_initializer=initializer)]
    return [
        keras.layers.Dense(width, use_bias=False, kernel_initializer=initializer),
        keras.layers.BatchNormalization(momentum=0.9),
        keras.layers.Activation(activation),
    ]


@register
class ResidualBlock(keras.layers.Layer):
    """x + f(x), where f is `depth` dense ELU layers as wide as x, each with optional batch norm."""

    def __init__(self, depth: int = 2, batch_norm: bool = False, seed: int | None = None, **kwargs: Any):
        super().__init__(**kwargs)
        require_integer("depth", depth, 1)
        self.depth, self.batch_norm, self.seed = depth, batch_norm, seed

    def build(self, input_shape: tuple[int, ...]) -> None:
        initializers = _initializers(self.seed)
        self.branch = [
            layer
            for _ in range(self.depth)
            for layer in _hidden(input_shape[-1], "elu", self.batch_norm, next(initializers))
        ]
        for layer in self.branch:
            layer.dtype_policy, layer.trainable = self.dtype_policy, self.trainable
            layer.build(input_shape)

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        h, fused = x, can_fuse(x) and not self.batch_norm
        for layer in self.branch:
            h = dense_elu(h, layer.kernel, layer.bias) if fused else layer(h, training=training)
        return x + h

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int, ...]:
        return input_shape

    def get_config(self) -> Json:
        return {**super().get_config(), "depth": self.depth, "batch_norm": self.batch_norm, "seed": self.seed}


@in_float32()
def resnet(
    outputs: int,
    *,
    width: int = 32,
    blocks: int = 2,
    depth: int = 2,
    batch_norm: bool = False,
    activation: str | None = None,
    seed: int | None = None,
) -> keras.Model:
    """A linear map to `width`, `blocks` residual blocks of `depth` layers, and an output layer.

    For γ, pass `activation="log_softmax"`. The best γᵢ(y) is the probability of having come from state
    i, so nothing is lost, and a bounded γ can't run away and kill a state.
    """
    seeds = (initializer.seed for initializer in _initializers(seed))
    # Steep, scattered units at the start resolve barriers in a few features in half the steps.
    steep = keras.initializers.VarianceScaling(4.0, seed=next(seeds))
    scattered = keras.initializers.RandomNormal(stddev=1.0, seed=next(seeds))
    quiet = keras.initializers.VarianceScaling(0.01, seed=next(seeds))
    return keras.Sequential(
        [
            keras.layers.Dense(width, kernel_initializer=steep, bias_initializer=scattered),
            *(ResidualBlock(depth, batch_norm, next(seeds)) for _ in range(blocks)),
            keras.layers.Dense(outputs, activation, kernel_initializer=quiet),
        ]
    )


@in_float32()
def mlp(
    outputs: int, *, width: int = 64, depth: int = 4, batch_norm: bool = True, seed: int | None = None
) -> keras.Model:
    """`depth` ReLU layers and a linear output: the paper's network for the Prinz potential."""
    initializers = _initializers(seed)
    hidden = [layer for _ in range(depth) for layer in _hidden(width, "relu", batch_norm, next(initializers))]
    return keras.Sequential([*hidden, keras.layers.Dense(outputs, kernel_initializer=next(initializers))])
