"""χ, K and γ together: all that a landing density may use of its model."""

import keras
import numpy as np
import tensorflow as tf

from .._graphs import Loss, global_mean, on_arrays
from .chain import Chain
from .encoder import Encoder
from .weighting import Weighting


class States:
    """`weighting` is γ. A model that was trained by energy distance alone has none."""

    def __init__(self, encoder: Encoder, chain: Chain, weighting: Weighting | None) -> None:
        self.encoder, self.chain, self.weighting = encoder, chain, weighting
        frames = tf.TensorSpec([None, *encoder.record.spec.shape], encoder.record.dtype)
        self.features_of = on_arrays(encoder.featurizer, frames)
        self.outputs_of = on_arrays(self._outputs, tf.TensorSpec([None, encoder.featurizer.size]))

    @property
    def weights(self) -> list[keras.Variable]:
        """All that the outputs of a frame depend on."""
        layers = [self.encoder.featurizer, self.encoder.network]
        if self.weighting is not None:
            layers.append(self.weighting.network)
        return [weight for layer in layers for weight in layer.weights]

    def _outputs(self, features: tf.Tensor) -> tf.Tensor:
        """What the estimates over all data need of each frame, [B, 1 or 2, m]: χ, then the raw log γ."""
        chi = self.encoder.memberships(features)
        if self.weighting is None:
            return chi[:, None]
        return tf.stack([chi, self.weighting.raw(features)], 1)

    def outputs_of_frames(self, frames: np.ndarray) -> np.ndarray:
        return self.outputs_of(self.features_of(frames))

    def guided_loss(
        self, x: tf.Tensor, memberships: tf.Tensor, origins: tf.Tensor, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """Cross-entropy of χ, and of γ if there is one, against a guess at each."""
        entropy = tf.nn.softmax_cross_entropy_with_logits(memberships, self.encoder.logits(x, training))
        if self.weighting is not None:
            log_gamma = self.weighting.raw(x, training)
            entropy += tf.nn.softmax_cross_entropy_with_logits(origins, log_gamma)
        loss = global_mean(entropy)
        return Loss(loss, loss)

    def landing_ratio(self, outputs: np.ndarray) -> np.ndarray:
        """qᵢ / ρ up to a factor, [n, m]. Without γ, qᵢⱼ is taken to be all of state j."""
        K = self.chain.K.numpy()
        if self.weighting is not None:
            return self.weighting.landing_ratio(outputs, K)
        return outputs[:, 0] @ (K / (self.chain.counts.numpy() + 1e-12)).T
