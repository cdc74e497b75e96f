"""What every model has, whichever way it lands: χ, K, and perhaps γ."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import keras
import numpy as np
import tensorflow as tf

from .._common.errors import InputError
from .._common.json_data import Json
from .._common.tensorflow_tools import (
    JUMP,
    Loss,
    Noise,
    global_mean,
    on_arrays,
    output_of,
    penalised,
    register_as,
    squared_correlations,
    weighted_products,
)
from .._coordinates import Features
from .._markov import NOT_LOADED, Estimate, GammaNormaliser, bin_count
from ..losses import vamp_2
from .metadata import Metadata


class Encoder:
    """Calling it gives the memberships [B, m] of frames. The other methods take features.

    It knows nothing of a system's kinetics, so several `States` can share one.
    """

    def __init__(self, featurizer: Features, network: keras.Model, *, ends_in_softmax: bool) -> None:
        self.featurizer, self.network, self._ends_in_softmax = featurizer, network, ends_in_softmax

    @property
    def piece(self) -> int:
        """Frames to work on at once."""
        return int(np.clip(2**22 // self.featurizer.size, 1, 4096))

    def __call__(self, frames: tf.Tensor, training: bool = False) -> tf.Tensor:
        return self.memberships(self.features(frames), training)

    def features(self, frames: tf.Tensor) -> tf.Tensor:
        return self.featurizer(tf.cast(frames, self.featurizer.frame_dtype))

    def logits(self, features: tf.Tensor, training: bool = False) -> tf.Tensor:
        output = output_of(self.network, features, training)
        return tf.math.log(output + 1e-30) if self._ends_in_softmax else output

    def memberships(self, features: tf.Tensor, training: bool = False) -> tf.Tensor:
        return tf.nn.softmax(self.logits(features, training))

    def before_picking(self, frames: tf.Tensor) -> tf.Tensor:
        """The memberships of frames in all states, if the network's last layer picks those that were kept."""
        logits = self.features(frames)
        for layer in self.network.layers[:-1]:
            logits = layer(logits)
        return tf.nn.softmax(logits)

    def chained_vamp_2_loss(
        self, chains: tf.Tensor, weights: tf.Tensor, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """On features [B, links + 1, d] that lie one lag apart. A frame ends one pair and starts the next."""
        half = tf.shape(chains)[0] // 2  # the halves run side by side, as x and y otherwise do
        halves = (slice(half), slice(half, None))
        products = [self._products_along(chains[part], weights[part], training) for part in halves]
        loss = -tf.cast(1 + squared_correlations(tf.add_n(products)), tf.float32)
        return Loss(penalised(loss, self.network), loss)

    def _products_along(self, chains: tf.Tensor, weights: tf.Tensor, training: bool) -> tf.Tensor:
        rows = tf.shape(chains)[0]
        features = tf.reshape(tf.transpose(chains, [1, 0, 2]), [-1, chains.shape[2]])
        logits = tf.transpose(self.logits(features, training))
        odds = tf.exp(logits - tf.stop_gradient(tf.reduce_max(logits, 0)))
        chi = odds / tf.reduce_sum(odds, 0)  # TensorFlow's softmax is slow over a few states
        starts, _ = tf.split(chi, [-1, rows], 1)  # a split's gradient is quicker than a slice's
        _, ends = tf.split(chi, [rows, -1], 1)
        return weighted_products(starts, ends, tf.transpose(weights))

    def vamp_2_loss(
        self, x: tf.Tensor, y: tf.Tensor, weights: tf.Tensor | None, *, training: bool, key: tf.Tensor
    ) -> Loss:
        loss = -vamp_2(self.memberships(x, training), self.memberships(y, training), weights)
        return Loss(penalised(loss, self.network), loss)


def ends_in_softmax(network: keras.Model, features: tf.Tensor) -> bool:
    output = output_of(network, features).numpy()
    is_half = any("16" in layer.compute_dtype for layer in getattr(network, "layers", [network]))
    return bool(output.min() >= 0 and np.allclose(output.sum(1), 1, atol=1e-2 if is_half else 1e-4))


@register_as("Weighting")
class GammaLayer(keras.layers.Layer):
    """(features, χ) -> log qᵢ(y) / ρ(y), in the terms of `GammaNormaliser`. `rewired` is its own K."""

    def __init__(self, network: keras.Model, n_states: int, **kwargs: Any) -> None:
        super().__init__(**{**kwargs, "dtype": "float32"})
        self.network, self.n_states, bins = network, n_states, bin_count(n_states)
        fixed = {"trainable": False, "autocast": False, "dtype": "float64"}
        self.peak = self.add_weight([n_states], "zeros", name="peak", **fixed)
        self.A = self.add_weight([n_states, n_states], "ones", name="A", **fixed)
        self.rewired = self.add_weight([n_states, n_states], "ones", name="rewired", **fixed)
        self.centres = self.add_weight([bins, n_states], "zeros", name="centres", **fixed)
        self.B = self.add_weight([bins, n_states], "ones", name="B", **fixed)
        self.built = True

    def call(self, features: tf.Tensor, chi: tf.Tensor, training: bool = False) -> tf.Tensor:
        chi, centres = tf.cast(chi, tf.float64), self.centres.value
        closeness = tf.matmul(tf.sqrt(chi), centres, transpose_b=True) - tf.reduce_sum(centres**2, 1) / 2
        correction = tf.gather(self.B.value, tf.argmax(closeness, 1))
        factor = tf.matmul(chi, self.A.value, transpose_b=True) * correction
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
        bins = np.minimum(np.arange(len(self.B.numpy())), len(normaliser.B) - 1)  # spare rows repeat the last
        self.peak.assign(normaliser.peak)
        self.A.assign(normaliser.A)
        self.centres.assign(normaliser.centres[bins])
        self.B.assign(normaliser.B[bins])
        self.rewired.assign(rewired)

    def landing_ratio(self, outputs: np.ndarray, K: np.ndarray) -> np.ndarray:
        """Σⱼ Kᵢⱼ qᵢⱼ / ρ from χ and the raw log γ [n, 2, m]: qᵢ / ρ, unless K is not the rewired one."""
        chi, log_gamma = outputs[:, 0], outputs[:, 1]
        return self.normaliser(chi, log_gamma) * (chi @ (K / (self.rewired.numpy() + 1e-300)).T)

    def load_own_variables(self, store: Mapping[str, np.ndarray]) -> None:
        """Format 1 has no correction by bins."""
        if len(store.keys()) == 3:
            neutral = {"3": np.zeros(self.centres.shape), "4": np.ones(self.B.shape)}
            store = {key: store[key] for key in "012"} | neutral
        super().load_own_variables(store)

    def get_config(self) -> Json:
        return {"network": keras.saving.serialize_keras_object(self.network), "n_states": self.n_states}

    @classmethod
    def from_config(cls, config: Json) -> "GammaLayer":
        return cls(keras.saving.deserialize_keras_object(config["network"]), config["n_states"])


class AddTable(Protocol):
    """Makes an untrained variable of zeros, which the model saves."""

    def __call__(self, name: str, *shape: int, dtype: str = "float64") -> keras.Variable: ...


class MarkovChain:
    """A model's `estimate`. Its arrays are variables, for the graphs, and the rest is its `evidence`.

    `counts` says how many pairs of the data start in each state. It is zero until K is known.
    """

    def __init__(self, n_states: int, lag: int, add_table: AddTable) -> None:
        self.n_states, self.lag, self.reversible = n_states, lag, False
        self.K = add_table("K", n_states, n_states)
        self.pi = add_table("pi", n_states)
        self.counts = add_table("counts", n_states)
        self.evidence = Estimate(NOT_LOADED)

    @property
    def estimate(self) -> Estimate:
        self.require_known()
        return replace(self.evidence, transition_matrix=self.K.numpy(), counts=self.counts.numpy())

    def assign(self, estimate: Estimate) -> None:
        self.evidence = estimate
        self.K.assign(estimate.transition_matrix)
        self.counts.assign(estimate.counts)
        self.pi.assign(estimate.stationary_distribution)

    def forget(self) -> None:
        self.counts.assign(np.zeros(self.n_states))

    def require_known(self) -> None:
        if not self.counts.numpy().any():
            raise InputError("the model has no kinetics yet; call fit or estimate first")

    def jumps(self, noise: Noise) -> tf.Tensor:
        """For each frame, the next state from every state: [rows, m]."""
        u = tf.tile(noise.uniform(JUMP)[None], [self.n_states, 1])
        cdf = tf.cumsum(self.K.value[:, :-1], 1)
        return tf.transpose(tf.searchsorted(cdf, u, side="right"))


class States:
    """The states of one system. A model that was trained by energy distance alone has no γ."""

    def __init__(
        self, encoder: Encoder, chain: MarkovChain, gamma_layer: GammaLayer | None, metadata: Metadata
    ) -> None:
        self.encoder, self.chain, self.gamma_layer, self.metadata = encoder, chain, gamma_layer, metadata
        self.frame = tf.TensorSpec(metadata.spec.shape, metadata.dtype)
        self.frames = tf.TensorSpec([None, *self.frame.shape], self.frame.dtype)
        self.features_of = on_arrays(encoder.featurizer, self.frames)
        self.outputs_of = on_arrays(self._outputs, tf.TensorSpec([None, encoder.featurizer.size]))

    @property
    def weights(self) -> list[keras.Variable]:
        """All that the outputs of a frame depend on."""
        layers = [self.encoder.featurizer, self.encoder.network]
        if self.gamma_layer is not None:
            layers.append(self.gamma_layer.network)
        return [weight for layer in layers for weight in layer.weights]

    def _outputs(self, features: tf.Tensor) -> tf.Tensor:
        """What the estimates over all data need of each frame, [B, 1 or 2, m]: χ, then the raw log γ."""
        chi = self.encoder.memberships(features)
        if self.gamma_layer is None:
            return chi[:, None]
        return tf.stack([chi, self.gamma_layer.raw(features)], 1)

    def outputs_of_frames(self, frames: np.ndarray) -> np.ndarray:
        return self.outputs_of(self.features_of(frames))

    def first_guess_loss(
        self, x: tf.Tensor, memberships: tf.Tensor, origins: tf.Tensor, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """Cross-entropy of χ, and of γ if there is one, against a guess at each."""
        entropy = tf.nn.softmax_cross_entropy_with_logits(memberships, self.encoder.logits(x, training))
        if self.gamma_layer is not None:
            log_gamma = self.gamma_layer.raw(x, training)
            entropy += tf.nn.softmax_cross_entropy_with_logits(origins, log_gamma)
        loss = global_mean(entropy)
        return Loss(loss, loss)
