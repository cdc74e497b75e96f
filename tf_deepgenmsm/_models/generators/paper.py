"""The paper's generator."""

import tensorflow as tf

from ..._common.tensorflow_tools import (
    JUMP,
    Loss,
    Noise,
    choose,
    global_mean,
    in_pieces,
    output_of,
    penalised,
)
from ...losses import energy_distance, score_function_surrogate
from .base import Generator, GeneratorRequest

_BASELINE_DRAWS = 2


class PaperGenerator(Generator):
    """y = G(eᵢ, ε), and then j is drawn from χ(y). It learns by the two-sample energy distance."""

    kind = "paper"
    next_state_first = False
    most_tries = 200_000  # G lands in a state only as often as K says

    @classmethod
    def suits(cls, request: GeneratorRequest) -> bool:
        return not request.next_state_first

    @property
    def input_size(self) -> int:
        return self.n_states + self.noise_size

    def _G(self, i: tf.Tensor, epsilon: tf.Tensor, training: bool = False) -> tf.Tensor:
        inputs = tf.concat([tf.one_hot(i, self.n_states), epsilon], 1)
        return self.space.project(output_of(self.network, inputs, training))

    def _point(self, i: tf.Tensor, j: tf.Tensor, noise: Noise, attempt: int | tf.Tensor) -> tf.Tensor:
        return self._G(i, self._epsilon(noise, attempt))

    def jumps(self, noise: Noise) -> tf.Tensor:
        m = self.n_states

        def jump(start: tf.Tensor, stop: tf.Tensor) -> tf.Tensor:
            part = noise.part(start, stop)
            j = choose(self._landed_in(part), part.repeated(m).uniform(JUMP))
            return tf.reshape(j, [-1, m])

        return in_pieces(jump, noise.rows, max(1, self.piece // m), tf.TensorSpec([m], tf.int32))

    def loss(
        self,
        name: str,
        x: tf.Tensor,
        y: tf.Tensor,
        weights: tf.Tensor | None,
        *,
        training: bool,
        key: tf.Tensor,
    ) -> Loss:
        features = self.states.encoder.features(x)
        return self.two_sample_loss(features, self.coordinates(y), weights, training=training, key=key)

    def two_sample_loss(
        self, x: tf.Tensor, z: tf.Tensor, weights: tf.Tensor | None, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """The supplement's algorithm, on features x and landings z.

        χ learns by the score function, unless it is frozen.
        """
        chi = self.states.encoder.network
        joint = training and chi.trainable
        S = _BASELINE_DRAWS if joint else 1
        logits = self.states.encoder.logits(x, joint)
        for_states, for_noise = tf.unstack(tf.random.split(key, 2, "philox"))
        i = tf.transpose(tf.random.stateless_categorical(logits, 2 * S, for_states, tf.int32))
        drawn = self._G(tf.reshape(i, [-1]), self._training_epsilon(tf.size(i), for_noise), training)
        drawn = tf.reshape(drawn, [S, 2, -1, self.space.size])
        d = energy_distance(drawn[:, 0], drawn[:, 1], z)
        target = loss = global_mean(tf.reduce_mean(d, 0), weights)
        if joint:
            surrogate = score_function_surrogate(logits, tf.reshape(i, [S, 2, -1]), d)
            target += global_mean(surrogate, weights)
        return Loss(penalised(target, chi, self.network), loss)
