"""A hundred steps of damped motion that make a frame consistent. All frames take the same steps.

Three things act: the restraints on internal coordinates, the packing forces, and a tether from each landmark
atom to its place in the drawn shape. The last two are soft, so they are worked out less often.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from .packing_forces import PackingForces
from .restraints import Restraints, Vector

_FASTEST = 0.02  # nm a step, along each axis
_SKIN = 0.05  # nm; pairs are listed this far beyond the reach of their forces
_NO_PAIRS = -0.3  # a skin that lists hardly any, for a phase that ignores them


class _Phase(NamedTuple):
    """One list of close pairs serves `updates` of the soft forces, each of which serves `steps`."""

    updates: float
    steps: float
    packing: float  # how strongly it counts
    momentum: float


_PHASES = (
    _Phase(6, 4, 0, 0.88),  # close the gaps between fragments, while atoms can still pass each other
    _Phase(8, 3, 3, 0.9),  # push and pull hard
    _Phase(8, 3, 3, 0.9),
    _Phase(8, 4, 1, 0.85),  # let bonds and angles recover
)

State = tuple[Vector, Vector]  # positions and velocities


@dataclass(frozen=True)
class Relaxation:
    restraints: Restraints
    packing: PackingForces
    mobility: tf.Tensor  # [atoms, 1]
    tether: tf.Tensor  # [atoms, B]: its stiffness
    targets: tf.Tensor  # [3, atoms, B]

    def __call__(self, points: tf.Tensor) -> tf.Tensor:
        x = [tf.ensure_shape(row, [self.packing.n_atoms, None]) for row in tf.unstack(points, 3)]
        phases = tf.constant(np.array(_PHASES, np.float32))

        def next_phase(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            return k + 1, self._phase(_Phase(*tf.unstack(phases[k])), state)

        at_rest = (x, [tf.zeros_like(row) for row in x])
        return tf.stack(tf.while_loop(lambda k, _: k < len(_PHASES), next_phase, (0, at_rest))[1][0])

    def _phase(self, phase: _Phase, state: State) -> State:
        pairs = self.packing.pairs(tf.stack(state[0]), tf.where(phase.packing > 0, _SKIN, _NO_PAIRS))

        def update(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            points = tf.stack(state[0])
            soft = phase.packing * self.packing.gradient(points, pairs) + self.tether * (
                points - self.targets
            )
            return k + 1, self._steps(phase, tf.unstack(soft, 3), state)

        return tf.while_loop(lambda k, _: k < phase.updates, update, (0.0, state))[1]

    def _steps(self, phase: _Phase, soft: Vector, state: State) -> State:
        def step(k: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            x, velocity = state
            stiff = self.restraints.gradient(x)
            velocity = [
                phase.momentum * v - self.mobility * (a + b) for v, a, b in zip(velocity, stiff, soft)
            ]
            velocity = [tf.maximum(tf.minimum(v, _FASTEST), -_FASTEST) for v in velocity]
            return k + 1, ([p + v for p, v in zip(x, velocity)], velocity)

        return tf.while_loop(lambda k, _: k < phase.steps, step, (0.0, state))[1]
