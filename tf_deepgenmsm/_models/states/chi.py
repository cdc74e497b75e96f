"""χ: from frames, through their features, to memberships of the states."""

import keras
import numpy as np
import tensorflow as tf

from ..._common.tensorflow_tools import Loss, output_of, penalised, squared_correlations, weighted_products
from ..._coordinates import Features
from ...losses import vamp_2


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

    def chained_vamp_2_loss(
        self, chains: tf.Tensor, weights: tf.Tensor, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """On features [B, links + 1, d] that lie one lag apart. A frame ends one pair and starts the next."""
        half = tf.shape(chains)[0] // 2  # the halves run side by side, as x and y otherwise do
        products = [
            self._products_along(chains[part], weights[part], training)
            for part in (slice(half), slice(half, None))
        ]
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
