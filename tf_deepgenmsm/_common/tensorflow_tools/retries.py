"""Drawing again those rows of a batch that turned out badly."""

from collections.abc import Callable

import tensorflow as tf

_SIZES_IN_AN_OCTAVE = 8

Try = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]
"""From the numbers of some rows and of the attempt, to a result for each row and whether it is faulty."""


def redraw_faulty(try_once: Try, count: tf.Tensor, retries: int, row: tf.TensorSpec) -> tf.Tensor:
    """For each of `count` rows, its first result that is not faulty, or else its last."""

    def some_left(attempt: tf.Tensor, rows: tf.Tensor, *_: tf.TensorArray) -> tf.Tensor:
        return (attempt <= retries) & (tf.size(rows) > 0)

    def go_on(attempt: tf.Tensor, rows: tf.Tensor, numbers: tf.TensorArray, results: tf.TensorArray) -> tuple:
        size = tf.size(rows)
        tried = tf.minimum(_rounded_up(size), count)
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


def _rounded_up(size: tf.Tensor) -> tf.Tensor:
    """To one of few sizes. oneDNN compiles each product and transpose anew for every size that it meets."""
    octave = tf.cast(tf.math.log(tf.cast(size, tf.float32)) / tf.math.log(2.0), tf.int32)
    step = tf.maximum(1, 2**octave // _SIZES_IN_AN_OCTAVE)
    return -(-size // step) * step


def _growing(row: tf.TensorSpec) -> tf.TensorArray:
    return tf.TensorArray(row.dtype, 0, True, element_shape=[None, *row.shape], infer_shape=False)
