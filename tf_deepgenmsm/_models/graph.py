"""A function traced exactly once, on first use."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf


class Graph:
    """Without `specs`, they are taken from the first call, with the first axis left free.

    A bare `tf.function` warns of retracing when a program makes several models in a row.
    """

    def __init__(self, function: Callable, specs: list[Any] | None = None) -> None:
        self._function, self._specs, self._concrete = function, specs, None

    @property
    def concrete(self) -> Any:
        if self._concrete is None:
            self._concrete = tf.function(self._function, autograph=False).get_concrete_function(
                *self._specs or ()
            )
        return self._concrete

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        args, kwargs = tf.nest.map_structure(tf.convert_to_tensor, (args, kwargs))
        if self._specs is None:
            self._specs = tf.nest.map_structure(
                lambda a: tf.TensorSpec([None, *a.shape[1:]], a.dtype), list(args)
            )
        return self.concrete(*args, **kwargs)
