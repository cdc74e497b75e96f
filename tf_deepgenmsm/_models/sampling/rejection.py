"""Frames that belong to given states, for transition paths.

A path's jumps are rare ones, and so land near a barrier, where χ may give a frame to either side. And the
paper's G can't be told where to land. So frames are drawn until one belongs most to the state that is wanted.
"""

import tensorflow as tf

from ..._common.tensorflow_tools import Noise
from ..landing_densities import LandingDensity

_FOUND = 2.0  # the merit of a frame that will do; the others have their membership


def draw_inside(landing: LandingDensity, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
    """A frame in j for each jump from i. If none is found, the one with the largest χⱼ is kept."""
    encoder, frame = landing.states.encoder, landing.states.frame

    def unfinished(_: tf.Tensor, tried: tf.Tensor, frames: tf.Tensor, merit: tf.Tensor) -> tf.Tensor:
        return (tried < landing.most_tries) & tf.reduce_any(merit < _FOUND)

    def search(
        turn: tf.Tensor, tried: tf.Tensor, frames: tf.Tensor, merit: tf.Tensor
    ) -> tuple[tf.Tensor, ...]:
        rows = tf.cast(tf.where(merit < _FOUND)[:, 0], tf.int32)
        tries = tf.clip_by_value(landing.piece // tf.size(rows), 1, 1 + tried)
        origin, wanted = (tf.repeat(tf.gather(ends, rows), tries) for ends in (i, j))
        drawn = tf.cast(landing.draw(origin, wanted, noise.spare(turn, tf.size(origin))), frames.dtype)
        chi = encoder(drawn)
        merits = tf.where(tf.argmax(chi, 1, tf.int32) == wanted, _FOUND, tf.gather(chi, wanted, batch_dims=1))
        best = tf.argmax(tf.reshape(merits, [-1, tries]), 1, tf.int32) + tries * tf.range(tf.size(rows))
        better = tf.gather(merits, best) > tf.gather(merit, rows)
        rows, best = tf.boolean_mask(rows, better)[:, None], tf.boolean_mask(best, better)
        frames = tf.tensor_scatter_nd_update(frames, rows, tf.gather(drawn, best))
        merit = tf.tensor_scatter_nd_update(merit, rows, tf.gather(merits, best))
        return turn + 1, tried + tries, frames, merit

    blank = tf.zeros([tf.size(i), *frame.shape], frame.dtype)
    return tf.while_loop(unfinished, search, (0, 0, blank, -tf.ones([tf.size(i)])))[2]
