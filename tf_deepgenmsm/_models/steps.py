"""The gradient step that `model.fit` and the one-call fit share."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

from .._replicas import replica_id

Objective = Callable[..., tuple[tf.Tensor, tf.Tensor]]
"""(*batch, training, key) -> (what to differentiate, the loss to report), both over the global batch."""


def step_key(seed: int, step: Any) -> tf.Tensor:
    """A seed for stateless random ops that differs between steps and between replicas."""
    replica = tf.cast(replica_id(), tf.int64)
    return tf.stack([tf.constant(seed, tf.int64), tf.cast(step, tf.int64) * 4096 + replica])


def gradient_step(
    objective: Objective,
    batch: Sequence[Any],
    variables: list[Any],
    optimizer: keras.Optimizer,
    seed: int,
    waiting: tuple[int, int] = (0, 0),
) -> tf.Tensor:
    """One update. `waiting` is (n, steps): the first n variables stand still for the first `steps`."""
    with tf.GradientTape() as tape:
        target, loss = objective(*batch, training=True, key=step_key(seed, optimizer.iterations))
        # Every replica holds the whole loss, and the optimizer adds up their gradients.
        target /= tf.distribute.get_strategy().num_replicas_in_sync
    gradients = tape.gradient(target, variables)
    if all(waiting):
        go = tf.cast(optimizer.iterations >= waiting[1], tf.float32)
        gradients[: waiting[0]] = [go * gradient for gradient in gradients[: waiting[0]]]
    optimizer.apply_gradients([(g, v) for g, v in zip(gradients, variables) if g is not None])
    return loss


class FusedAdam(keras.Optimizer):
    """Adam as one op for each variable. Keras's takes a dozen, which dominates a small network's step.

    The caller multiplies the learning rate by `bias_correction`.
    """

    BETAS = (0.9, 0.99)

    def __init__(self) -> None:
        super().__init__(learning_rate=0.0)

    @classmethod
    def bias_correction(cls, steps_done: Any) -> Any:
        return (1 - cls.BETAS[1] ** (steps_done + 1)) ** 0.5 / (1 - cls.BETAS[0] ** (steps_done + 1))

    def build(self, variables: list[Any]) -> None:
        super().build(variables)
        self.moments = [[self.add_variable_from_reference(v, name) for name in "mv"] for v in variables]

    def update_step(self, gradient: tf.Tensor, variable: Any, learning_rate: Any) -> None:
        m, v = self.moments[self._get_variable_index(variable)]
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=m.value.handle,
            v=v.value.handle,
            beta1_power=0.0,
            beta2_power=0.0,
            lr=tf.convert_to_tensor(learning_rate),
            beta1=self.BETAS[0],
            beta2=self.BETAS[1],
            epsilon=1e-8,
            grad=tf.convert_to_tensor(gradient),
        )
