"""The paper's generator."""

import tensorflow as tf

from .._graphs import JUMP, Loss, Noise, choose, global_mean, in_pieces, penalised
from ..losses import energy_distance, score_function_surrogate
from .generator import Generator, Wanted

_BASELINE_DRAWS = 2
_MOST_TRIES = 200_000  # at one jump


class PaperGenerator(Generator):
    """y = G(eᵢ, ε), and then j is drawn from χ(y). It learns by the two-sample energy distance."""

    kind = "paper"
    next_state_first = False

    @classmethod
    def suits(cls, wanted: Wanted) -> bool:
        return not wanted.next_state_first

    @property
    def input_size(self) -> int:
        return self.n_states + self.noise_size

    def _G(self, i: tf.Tensor, epsilon: tf.Tensor, training: bool = False) -> tf.Tensor:
        inputs = tf.concat([tf.one_hot(i, self.n_states), epsilon], 1)
        return self.space.project(self.network(inputs, training=training))

    def _point(self, i: tf.Tensor, j: tf.Tensor, noise: Noise, attempt: int | tf.Tensor) -> tf.Tensor:
        return self._G(i, self._epsilon(noise, attempt))

    def jumps(self, noise: Noise) -> tf.Tensor:
        m = self.n_states

        def jump(start: tf.Tensor, stop: tf.Tensor) -> tf.Tensor:
            part = noise.part(start, stop)
            j = choose(self._landed_in(part), part.repeated(m).uniform(JUMP))
            return tf.reshape(j, [-1, m])

        return in_pieces(jump, noise.rows, max(1, self.piece // m), tf.TensorSpec([m], tf.int32))

    def draw_given(self, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
        """G can't be told j. So it draws until a frame is accepted, each with the probability χⱼ.

        For a jump too rare to find, the frame that belongs most to j is kept.
        """

        def unfinished(_: tf.Tensor, tried: tf.Tensor, frames: tf.Tensor, merit: tf.Tensor) -> tf.Tensor:
            return (tried < _MOST_TRIES) & tf.reduce_any(merit <= 1)

        def search(
            turn: tf.Tensor, tried: tf.Tensor, frames: tf.Tensor, merit: tf.Tensor
        ) -> tuple[tf.Tensor, ...]:
            rows = tf.cast(tf.where(merit <= 1)[:, 0], tf.int32)
            tries = tf.clip_by_value(self.piece // tf.size(rows), 1, 1 + tried)
            origin, wanted = (tf.repeat(tf.gather(ends, rows), tries) for ends in (i, j))
            spare = noise.spare(turn, tf.size(origin))
            drawn = self.draw(origin, wanted, spare)
            chi = tf.gather(self.states.encoder(drawn), wanted, batch_dims=1)
            accepted = spare.uniform(JUMP) < tf.cast(chi, tf.float64)
            merits = tf.reshape(tf.where(accepted, 2.0, chi), [-1, tries])
            best = tf.argmax(merits, 1, tf.int32) + tries * tf.range(tf.size(rows))
            found = tf.gather(tf.reshape(merits, [-1]), best)
            better = found > tf.gather(merit, rows)
            rows, best, found = (tf.boolean_mask(values, better) for values in (rows, best, found))
            frames = tf.tensor_scatter_nd_update(
                frames, rows[:, None], tf.cast(tf.gather(drawn, best), frames.dtype)
            )
            return turn + 1, tried + tries, frames, tf.tensor_scatter_nd_update(merit, rows[:, None], found)

        blank = tf.zeros(
            [tf.size(i), *self.states.encoder.record.spec.shape], self.states.encoder.record.dtype
        )
        return tf.while_loop(unfinished, search, (0, 0, blank, -tf.ones([tf.size(i)])))[2]

    def loss(self, name: str, x: tf.Tensor, y: tf.Tensor, *, training: bool, key: tf.Tensor) -> Loss:
        features = self.states.encoder.features(x)
        return self.two_sample_loss(features, self.coordinates(y), None, training=training, key=key)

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
