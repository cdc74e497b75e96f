"""A hundred steps of damped motion that make a frame consistent. All frames take the same steps.

Three things act: the restraints on internal coordinates, the packing forces, and a tether from each guide
atom to its place in the drawn shape. The last two are soft, so they are worked out less often.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from .packing import Packing
from .restraints import Restraints, Vector

_FASTEST = 0.02  # nm a step, along each axis
_SKIN = 0.05  # nm; pairs are listed this far beyond the reach of their forces


class Round(NamedTuple):
    """One list of close pairs serves `updates` of the soft forces, each of which serves `steps`."""

    updates: float
    steps: float
    packing: float  # how strongly it counts
    momentum: float


_ROUNDS = (
    Round(6, 4, 0, 0.88),  # close the gaps between fragments, while atoms can still pass each other
    Round(8, 3, 3, 0.9),  # push and pull hard
    Round(8, 3, 3, 0.9),
    Round(8, 4, 1, 0.85),  # let bonds and angles recover
)

State = tuple[Vector, Vector]  # positions and velocities


@dataclass(frozen=True)
class Relaxation:
    restraints: Restraints
    packing: Packing
    mobility: tf.Tensor  # [atoms, 1]
    tether: tf.Tensor  # [atoms, B]: its stiffness
    targets: tf.Tensor  # [3, atoms, B]

    def __call__(self, points: tf.Tensor) -> tf.Tensor:
        x = [tf.ensure_shape(row, [self.packing.n_atoms, None]) for row in tf.unstack(points, 3)]
        rounds = tf.constant(np.array(_ROUNDS, np.float32))

        def next_round(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            return k + 1, self._round(Round(*tf.unstack(rounds[k])), state)

        at_rest = (x, [tf.zeros_like(row) for row in x])
        return tf.stack(tf.while_loop(lambda k, _: k < len(_ROUNDS), next_round, (0, at_rest))[1][0])

    def _round(self, plan: Round, state: State) -> State:
        pairs = self.packing.pairs(tf.stack(state[0]), _SKIN)

        def update(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            points = tf.stack(state[0])
            soft = plan.packing * self.packing.gradient(points, pairs) + self.tether * (points - self.targets)
            return k + 1, self._steps(plan, tf.unstack(soft, 3), state)

        return tf.while_loop(lambda k, _: k < plan.updates, update, (0.0, state))[1]

    def _steps(self, plan: Round, soft: Vector, state: State) -> State:
        def step(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            x, velocity = state
            stiff = self.restraints.gradient(x)
            velocity = [plan.momentum * v - self.mobility * (a + b) for v, a, b in zip(velocity, stiff, soft)]
            velocity = [tf.maximum(tf.minimum(v, _FASTEST), -_FASTEST) for v in velocity]
            return k + 1, ([p + v for p, v in zip(x, velocity)], velocity)

        return tf.while_loop(lambda k, _: k < plan.steps, step, (0.0, state))[1]
