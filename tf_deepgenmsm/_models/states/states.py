"""χ, K and γ together: all that a landing density may use of its model."""

import keras
import numpy as np
import tensorflow as tf

from ..._common.tensorflow_tools import Loss, global_mean, on_arrays
from ..metadata import Metadata
from .chi import Encoder
from .gamma import GammaLayer
from .markov_chain import MarkovChain


class States:
    """The states of one system. A model that was trained by energy distance alone has no γ."""

    def __init__(
        self, encoder: Encoder, chain: MarkovChain, gamma_layer: GammaLayer | None, metadata: Metadata
    ) -> None:
        self.encoder, self.chain, self.gamma_layer, self.metadata = encoder, chain, gamma_layer, metadata
        self.frame = tf.TensorSpec(metadata.spec.shape, metadata.dtype)
        frames = tf.TensorSpec([None, *self.frame.shape], self.frame.dtype)
        self.features_of = on_arrays(encoder.featurizer, frames)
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

    def landing_ratio(self, outputs: np.ndarray) -> np.ndarray:
        """qᵢ / ρ up to a factor, [n, m]. Without γ, qᵢⱼ is taken to be all of state j."""
        K = self.chain.K.numpy()
        if self.gamma_layer is not None:
            return self.gamma_layer.landing_ratio(outputs, K)
        return outputs[:, 0] @ (K / (self.chain.counts.numpy() + 1e-12)).T
