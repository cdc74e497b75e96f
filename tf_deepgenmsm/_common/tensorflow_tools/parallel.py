"""Work on many rows, a cache-sized piece at a time, and TensorFlow's share of the cores."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import tensorflow as tf

from ..threads import core_count, two_at_a_time


def in_batches(
    function: Callable[[np.ndarray], np.ndarray | tf.Tensor], frames: np.ndarray, floats: int = 2**21
) -> np.ndarray:
    """Join `function` of pieces of an array, each of about `floats` numbers."""
    size = max(1, floats // frames[0].size)
    pieces = (frames[k : k + size] for k in range(0, len(frames), size))
    return np.concatenate(list(two_at_a_time(function, pieces)))


def in_pieces(
    function: Callable[[tf.Tensor, tf.Tensor], tf.Tensor], rows: tf.Tensor, size: int, row: tf.TensorSpec
) -> tf.Tensor:
    """Join `function(start, stop)` over pieces of `size` rows: small enough to stay in the cache."""
    count = (rows + size - 1) // size
    pieces = tf.TensorArray(row.dtype, count, element_shape=[None, *row.shape], infer_shape=False)

    def add(k: tf.Tensor, pieces: tf.TensorArray) -> tuple[tf.Tensor, tf.TensorArray]:
        return k + 1, pieces.write(k, function(k * size, tf.minimum(rows, (k + 1) * size)))

    return tf.while_loop(lambda k, _: k < count, add, (0, pieces), parallel_iterations=4)[1].concat()


def in_threads(function: Callable[[int, int], tf.Tensor], rows: int, size: int) -> tf.Tensor:
    """`in_pieces` outside a graph, on all cores. A graph's loop can't overlap pieces that hold loops."""
    if rows <= size:
        return function(0, rows)
    with ThreadPoolExecutor(core_count()) as workers:
        pieces = workers.map(lambda start: function(start, min(rows, start + size)), range(0, rows, size))
        return tf.concat(list(pieces), 0)


def share_cores() -> None:
    """Let each op use half of the cores, so that two run side by side: χ beside γ, say.

    Splitting such small ops over all cores costs more than it gains. This does nothing if the user has
    chosen a number of threads, or TensorFlow has already started.
    """
    if "TF_NUM_INTRAOP_THREADS" in os.environ or tf.config.threading.get_intra_op_parallelism_threads():
        return
    with contextlib.suppress(RuntimeError):
        tf.config.threading.set_intra_op_parallelism_threads(max(1, core_count() // 2))
