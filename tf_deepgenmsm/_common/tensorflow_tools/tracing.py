"""A function traced exactly once, on first use."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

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
