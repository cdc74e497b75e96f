"""γ: the network that weights observed frames, with its normalisation over all the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from ..._common.json_data import Json
from ..._common.tensorflow_tools import output_of, register_as
from ..._markov import cell_count, nearest_centre


@dataclass(frozen=True)
class GammaNormaliser:
    """qᵢ(y) / ρ(y) = γᵢ(y) · Σⱼ Aᵢⱼ χⱼ(y) · Bᵢ(cell of χ(y)), where ρ is the data.

    Unpolished, A only normalises γ, and there is one cell. The polish of the paper's objective fits A, and
    that of ours fits B.
    """

    peak: np.ndarray  # [m], taken off log γ before exp
    A: np.ndarray
    centres: np.ndarray  # [cells, m]
    B: np.ndarray  # [cells, m]

    @classmethod
    def neutral(cls, peak: np.ndarray) -> "GammaNormaliser":
        m = len(peak)
        return cls(peak, np.ones((m, m)), np.zeros((1, m), np.float32), np.ones((1, m)))

    def __call__(self, chi: np.ndarray, log_gamma: np.ndarray) -> np.ndarray:
        by_cell = self.B[nearest_centre(chi, self.centres)] if len(self.B) > 1 else self.B
        return np.exp(log_gamma - self.peak) * (chi @ self.A.T) * by_cell


@register_as("Weighting")
class GammaLayer(keras.layers.Layer):
    """(features, χ) -> log qᵢ(y) / ρ(y), in the terms of `GammaNormaliser`. `rewired` is its own K."""

    def __init__(self, network: keras.Model, n_states: int, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float32"})
        self.network, self.n_states, cells = network, n_states, cell_count(n_states)
        fixed = {"trainable": False, "autocast": False, "dtype": "float64"}
        self.peak = self.add_weight([n_states], "zeros", name="peak", **fixed)
        self.A = self.add_weight([n_states, n_states], "ones", name="A", **fixed)
        self.rewired = self.add_weight([n_states, n_states], "ones", name="rewired", **fixed)
        self.centres = self.add_weight([cells, n_states], "zeros", name="centres", **fixed)
        self.B = self.add_weight([cells, n_states], "ones", name="B", **fixed)
        self.built = True

    def call(self, features: tf.Tensor, chi: tf.Tensor, training: bool = False) -> tf.Tensor:
        chi, centres = tf.cast(chi, tf.float64), self.centres.value
        closeness = tf.matmul(tf.sqrt(chi), centres, transpose_b=True) - tf.reduce_sum(centres**2, 1) / 2
        factor = tf.matmul(chi, self.A.value, transpose_b=True) * tf.gather(
            self.B.value, tf.argmax(closeness, 1)
        )
        shift = tf.cast(tf.math.log(factor + 1e-300) - self.peak.value, tf.float32)
        return self.raw(features, training) + shift

    def raw(self, features: tf.Tensor, training: bool = False) -> tf.Tensor:
        """log γ, as the network gives it."""
        return output_of(self.network, features, training)

    @property
    def normaliser(self) -> GammaNormaliser:
        centres = self.centres.numpy().astype(np.float32)
        return GammaNormaliser(self.peak.numpy(), self.A.numpy(), centres, self.B.numpy())

    def set_normaliser(self, normaliser: GammaNormaliser, rewired: np.ndarray) -> None:
        cells = np.minimum(
            np.arange(len(self.B.numpy())), len(normaliser.B) - 1
        )  # spare rows repeat the last
        self.peak.assign(normaliser.peak)
        self.A.assign(normaliser.A)
        self.centres.assign(normaliser.centres[cells])
        self.B.assign(normaliser.B[cells])
        self.rewired.assign(rewired)

    def landing_ratio(self, outputs: np.ndarray, K: np.ndarray) -> np.ndarray:
        """Σⱼ Kᵢⱼ qᵢⱼ / ρ from χ and the raw log γ [n, 2, m]: qᵢ / ρ, unless K is not the rewired one."""
        chi, log_gamma = outputs[:, 0], outputs[:, 1]
        return self.normaliser(chi, log_gamma) * (chi @ (K / (self.rewired.numpy() + 1e-300)).T)

    def load_own_variables(self, store: Mapping[str, np.ndarray]) -> None:
        """Format 1 has no correction by cells."""
        if len(store.keys()) == 3:
            neutral = {"3": np.zeros(self.centres.shape), "4": np.ones(self.B.shape)}
            store = {key: store[key] for key in "012"} | neutral
        super().load_own_variables(store)

    def get_config(self) -> Json:
        return {"network": keras.saving.serialize_keras_object(self.network), "n_states": self.n_states}

    @classmethod
    def from_config(cls, config: Json) -> "GammaLayer":
        return cls(keras.saving.deserialize_keras_object(config["network"]), config["n_states"])
