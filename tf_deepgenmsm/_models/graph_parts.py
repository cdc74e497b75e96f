"""What the signatures share: checks of a request, and drawing many frames in pieces."""

from collections.abc import Callable, Sequence

import tensorflow as tf

from .._common.tensorflow_tools import Noise, TracedFunction, in_halves, in_pieces, in_threads
from .._common.threads import core_count
from .landing_densities import LandingDensity

SignatureOutputs = dict[str, tf.Tensor]


def scalar(name: str, dtype: tf.DType) -> tf.TensorSpec:
    return tf.TensorSpec([], dtype, name)


def rank(value: tf.Tensor) -> tf.Tensor:
    """The rank that was sent. The graph's optimiser would replace the op Rank by the declared one."""
    return tf.reduce_sum(tf.cast(tf.raw_ops.Shape(input=value) >= 0, tf.int32))


def after(checks: list[tuple[tf.Tensor, str]], value: tf.Tensor) -> tf.Tensor:
    """`value`, once every check has passed. A failure is an InvalidArgument error with the message."""
    asserts = [tf.raw_ops.Assert(condition=ok, data=[message]) for ok, message in checks]
    with tf.control_dependencies(asserts):
        return tf.identity(value)


def by_trajectory(frames: tf.Tensor, states: tf.Tensor, shape: tuple[int, ...]) -> SignatureOutputs:
    """A reply, from frames in rows t R + r, and their states [T, R]."""
    T, R = tf.unstack(tf.shape(states), 2)
    frames = tf.transpose(tf.reshape(frames, [T, R, -1]), [1, 0, 2])
    return {"frames": tf.reshape(frames, [R, T, *shape]), "states": tf.transpose(states)}


class FrameDrawer:
    """`draw` takes some tensors with a row for each frame, as `specs` describes them, and then their noise.

    It is traced once, and run in pieces of one size. They are large, because redrawing the few frames that
    clash has a fixed cost. If it `shares_cores`, even a few slow frames are shared among them.
    """

    def __init__(
        self,
        landing: LandingDensity,
        draw: Callable[..., tf.Tensor],
        specs: Sequence[tf.TensorSpec],
        shares_cores: bool = True,
    ) -> None:
        def piece(rows: list[tf.Tensor], seed: tf.Tensor, first: tf.Tensor) -> tf.Tensor:
            return tf.cast(draw(*rows, Noise(seed, first, tf.shape(rows[0])[0])), landing.states.frame.dtype)

        self._landing, self._shares_cores = landing, shares_cores and landing.most_frames is not None
        self._piece = TracedFunction(piece, [list(specs), *[tf.TensorSpec([], tf.int64)] * 2])

    def __call__(self, rows: Sequence[tf.Tensor], noise: Noise) -> tf.Tensor:
        count = -(-noise.rows // (8 * self._landing.piece))
        count += tf.cast(count > 1, tf.int32) * (count % 2)  # an odd one would leave a core idle

        def land(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
            return self._piece([part[a:b] for part in rows], noise.seed, noise.first + tf.cast(a, tf.int64))

        row, size = self._landing.states.frame, -(-noise.rows // count)
        if tf.executing_eagerly():
            size = min(size, -(-noise.rows // core_count())) if self._shares_cores else size
            return in_threads(land, int(noise.rows), int(size))
        return (in_halves if self._shares_cores else in_pieces)(land, noise.rows, size, row)
