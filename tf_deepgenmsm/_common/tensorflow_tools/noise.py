"""Random numbers that depend only on the seed and the frame, and second draws of the rows that fail.

Philox is a counter-based generator. Starting its counter at a frame's row makes a trajectory the same
however it is cut into chunks, and leaves no state in an exported graph.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import tensorflow as tf

START, JUMP, DETAIL, LANDING = range(4)  # streams. Anchors and redraws use those after LANDING
MEMORY = 2**10  # the first stream of emulation, beyond those of any redraw
_PHILOX = 1
_SIZES_IN_AN_OCTAVE = 8


@dataclass(frozen=True)
class Noise:
    """The random numbers of `rows` consecutive frames from row `first`, each repeated `repeat` times.

    With `only`, just those of the resulting rows are returned.
    """

    seed: tf.Tensor
    first: tf.Tensor
    rows: tf.Tensor
    repeat: int = 1
    only: "tf.Tensor | None" = None

    def part(self, start: tf.Tensor, stop: tf.Tensor) -> "Noise":
        return Noise(self.seed, tf.cast(self.first, tf.int64) + tf.cast(start, tf.int64), stop - start)

    def spare(self, number: tf.Tensor, rows: tf.Tensor) -> "Noise":
        """One of any number of other sets of rows, for a search whose length isn't known."""
        place = tf.cast(self.first, tf.int64) * 2**24 + tf.cast(number, tf.int64)
        seed = tf.random.stateless_uniform(
            [], tf.stack([self.seed, place]), None, None, tf.int64, alg="philox"
        )
        return Noise(seed, tf.constant(0, tf.int64), rows)

    def repeated(self, times: int) -> "Noise":
        return replace(self, repeat=times)

    def picked(self, rows: tf.Tensor) -> "Noise":
        return replace(self, only=rows)

    def uniform(self, stream: int | tf.Tensor) -> tf.Tensor:
        """[rows] float64 in [0, 1), fine enough for the rarest jump."""
        return self._draw(stream, 1, tf.float64)[:, 0]

    def uniforms(self, stream: int | tf.Tensor, width: int) -> tf.Tensor:
        """[rows, width] float32 in [0, 1)."""
        return self._draw(stream, width, tf.float32)

    def normal(self, stream: int | tf.Tensor, width: int) -> tf.Tensor:
        """[rows, width] float32, by Box-Muller in whole-array ops: TensorFlow's own is not vectorised."""
        half = -(-width // 2)
        u = tf.transpose(self._draw(stream, 2 * half, tf.float32))
        radius, phase = tf.sqrt(-2 * tf.math.log(1 - u[:half])), 2 * math.pi * u[half:]
        return tf.transpose(tf.concat([radius * tf.cos(phase), radius * tf.sin(phase)], 0)[:width])

    def _draw(self, stream: int | tf.Tensor, width: int, dtype: tf.DType) -> tf.Tensor:
        per_count = 16 // dtype.size
        counts = -(-width // per_count)
        counter = tf.stack([tf.cast(self.first, tf.int64) * counts, tf.cast(stream, tf.int64)])
        values = tf.raw_ops.StatelessRandomUniformV2(
            shape=[self.rows, counts * per_count],
            key=tf.bitcast(self.seed[None], tf.uint64),
            counter=tf.bitcast(counter, tf.uint64),
            alg=_PHILOX,
            dtype=dtype,
        )[:, :width]
        if self.repeat > 1:
            values = tf.repeat(values, self.repeat, 0)
        return values if self.only is None else tf.gather(values, self.only)


def choose(probabilities: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
    """A draw from each row of `probabilities` [B, m], given uniform numbers [B]."""
    cdf = tf.cumsum(tf.cast(probabilities[:, :-1], tf.float64), 1)
    return tf.reduce_sum(tf.cast(cdf <= u[:, None], tf.int32), 1)


Try = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]
"""From the numbers of some rows and of the attempt, to a result for each row and whether it is faulty."""


def redraw_faulty(try_once: Try, count: tf.Tensor, retries: int, row: tf.TensorSpec) -> tf.Tensor:
    """For each of `count` rows, its first result that is not faulty, or else its last."""

    def some_left(attempt: tf.Tensor, rows: tf.Tensor, *_: tf.TensorArray) -> tf.Tensor:
        return (attempt <= retries) & (tf.size(rows) > 0)

    def go_on(attempt: tf.Tensor, rows: tf.Tensor, numbers: tf.TensorArray, results: tf.TensorArray) -> tuple:
        size = tf.size(rows)
        tried = tf.minimum(rounded_up(size), count)
        result, faulty = try_once(tf.pad(rows, [[0, tried - size]]), attempt)
        again = faulty[:size] & (attempt < retries)
        done = tf.where(~again)[:, 0]
        numbers = numbers.write(attempt, tf.gather(rows, done))
        results = results.write(attempt, tf.gather(result, done))
        return attempt + 1, tf.gather(rows, tf.where(again)[:, 0]), numbers, results

    # The first try is made in the loop too, so that the graph holds it only once.
    first = 0, tf.range(count), _growing(tf.TensorSpec([], tf.int32)), _growing(row)
    shapes = tf.TensorShape([]), tf.TensorShape([None]), tf.TensorShape(None), tf.TensorShape(None)
    _, _, numbers, results = tf.while_loop(some_left, go_on, first, shapes)
    return tf.gather(results.concat(), tf.math.invert_permutation(numbers.concat()))


def rounded_up(size: tf.Tensor) -> tf.Tensor:
    """To one of few sizes. oneDNN compiles each product and transpose anew for every size that it meets."""
    octave = tf.cast(tf.math.log(tf.cast(size, tf.float32)) / tf.math.log(2.0), tf.int32)
    step = tf.maximum(1, 2**octave // _SIZES_IN_AN_OCTAVE)
    return -(-size // step) * step


def _growing(row: tf.TensorSpec) -> tf.TensorArray:
    return tf.TensorArray(row.dtype, 0, True, element_shape=[None, *row.shape], infer_shape=False)
