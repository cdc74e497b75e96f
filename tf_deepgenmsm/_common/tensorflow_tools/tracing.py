"""Running graphs: each is traced once, and works on many rows a cache-sized piece at a time."""

import contextlib
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import tensorflow as tf

from ..threads import core_count, two_at_a_time

_TRACING = threading.RLock()


class TracedFunction:
    """Without `specs`, they are taken from the first call, with the first axis left free.

    A bare `tf.function` warns of retracing when a program makes several models in a row.
    """

    def __init__(self, function: Callable, specs: list[tf.TensorSpec] | None = None) -> None:
        self._function, self._specs = function, specs
        self._concrete: tf.types.experimental.ConcreteFunction | None = None

    @property
    def concrete(self) -> tf.types.experimental.ConcreteFunction:
        if self._concrete is None:
            with _TRACING:
                traced = tf.function(self._function, autograph=False)
                self._concrete = self._concrete or traced.get_concrete_function(*self._specs or ())
        return self._concrete

    def __call__(self, *args: object, **kwargs: object) -> Any:
        args, kwargs = tf.nest.map_structure(tf.convert_to_tensor, (args, kwargs))
        if self._specs is None:
            self._specs = tf.nest.map_structure(_any_length, list(args))
        return self.concrete(*args, **kwargs)


def _any_length(tensor: tf.Tensor) -> tf.TensorSpec:
    return tf.TensorSpec([None, *tensor.shape[1:]], tensor.dtype)


def on_arrays(function: Callable, spec: tf.TensorSpec) -> Callable[[np.ndarray], np.ndarray]:
    """`function` of one tensor, traced, from an array to an array."""
    graph = TracedFunction(lambda x: function(x), [spec])
    return lambda x: graph(tf.cast(x, spec.dtype)).numpy()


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


def in_halves(
    function: Callable[[tf.Tensor, tf.Tensor], tf.Tensor], rows: tf.Tensor, size: int, row: tf.TensorSpec
) -> tf.Tensor:
    """`in_pieces` twice, side by side. One loop of a graph can't overlap pieces that hold loops."""
    middle = rows // 2
    first = in_pieces(function, tf.maximum(middle, 1), size, row)[:middle]
    second = in_pieces(lambda a, b: function(middle + a, middle + b), rows - middle, size, row)
    return tf.concat([first, second], 0)


def in_threads(function: Callable[[int, int], tf.Tensor], rows: int, size: int) -> tf.Tensor:
    """`in_pieces` outside a graph, on all cores."""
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
