"""γ: the network that weights observed frames, with its normalisation over all the data."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._format import Json
from .._graphs import register


@register
class Weighting(keras.layers.Layer):
    """(features, χ) -> log qᵢ(y) / ρ(y), in the terms of `Reweighting`. `rewired` is its own K."""

    def __init__(self, network: keras.Model, n_states: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network, self.n_states = network, n_states
        fixed = {"trainable": False, "autocast": False, "dtype": "float64"}
        self.peak = self.add_weight([n_states], "zeros", name="peak", **fixed)
        self.A = self.add_weight([n_states, n_states], "ones", name="A", **fixed)
        self.rewired = self.add_weight([n_states, n_states], "ones", name="rewired", **fixed)
        self.built = True

    def call(self, features: tf.Tensor, chi: tf.Tensor, training: bool = False) -> tf.Tensor:
        factor = tf.matmul(tf.cast(chi, tf.float64), self.A.value, transpose_b=True)
        shift = tf.cast(tf.math.log(factor + 1e-300) - self.peak.value, tf.float32)
        return self.network(features, training=training) + shift

    def landing_ratio(self, outputs: np.ndarray, K: np.ndarray) -> np.ndarray:
        """Σⱼ Kᵢⱼ qᵢⱼ / ρ from χ and the raw log γ [n, 2, m]: qᵢ / ρ, unless K was made reversible."""
        chi, gamma = outputs[:, 0], np.exp(outputs[:, 1] - self.peak.numpy())
        return gamma * (chi @ self.A.numpy().T) * (chi @ (K / (self.rewired.numpy() + 1e-300)).T)

    def get_config(self) -> Json:
        return {"network": keras.saving.serialize_keras_object(self.network), "n_states": self.n_states}

    @classmethod
    def from_config(cls, config: Json) -> "Weighting":
        return cls(keras.saving.deserialize_keras_object(config["network"]), config["n_states"])
