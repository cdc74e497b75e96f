"""A model's graphs for encoding and sampling. The Keras model and its export run these same functions."""

import json
from typing import TYPE_CHECKING, Any

import tensorflow as tf

from .chain import in_pieces, walk
from .graph import Graph
from .noise import START, Noise, choose
from .sampler import request_limit

if TYPE_CHECKING:
    from .base import DeepMSM

Outputs = dict[str, tf.Tensor]


def _scalar(name: str, dtype: tf.DType) -> tf.TensorSpec:
    return tf.TensorSpec([], dtype, name)


def _after(checks: list[tuple[tf.Tensor, str]], value: tf.Tensor) -> tf.Tensor:
    """`value`, once every check has passed. A failure is an InvalidArgument error with the message."""
    asserts = [tf.raw_ops.Assert(condition=ok, data=[message]) for ok, message in checks]
    with tf.control_dependencies(asserts):
        return tf.identity(value)


class Signatures:
    def __init__(self, model: "DeepMSM") -> None:
        self.model, self.dtype = model, tf.as_dtype(model._record.dtype)
        self.shape = model._record.spec.shape
        self.limit = request_limit(self.shape, model.n_states)

    def functions(self) -> dict[str, Graph]:
        frames = [None, *self.shape]
        steps, seed = _scalar("steps", tf.int32), _scalar("seed", tf.int64)
        inputs: dict[str, list[Any]] = {
            "generate": [tf.TensorSpec(frames, self.dtype, "start"), steps, seed],
            "resume": [tf.TensorSpec([None], tf.int32, "states"), steps, seed, _scalar("offset", tf.int64)],
            "stationary": [_scalar("count", tf.int32), seed],
            "kinetics": [_scalar("lags", tf.int32)],
            "encode": [tf.TensorSpec(frames, self.dtype, "frames")],
        }
        self._run = Graph(self._advance, inputs["resume"])
        return {name: Graph(getattr(self, name), specs) for name, specs in inputs.items()}

    def encode(self, frames: tf.Tensor) -> Outputs:
        return {"memberships": self._memberships("frames", frames)}

    def generate(self, start: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor) -> Outputs:
        return self._begin(self._memberships("start", start), steps, seed)

    def stationary(self, count: tf.Tensor, seed: tf.Tensor) -> Outputs:
        count = _after([((count >= 1) & (count <= self.limit), f"count must be 1 to {self.limit}")], count)
        first = self._begin(tf.tile(self.model._pi.value[None], [count, 1]), tf.constant(1), seed)
        return {name: value[:, 0] for name, value in first.items()}

    def resume(self, states: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor) -> Outputs:
        m = self.model.n_states
        states = _after([(tf.raw_ops.Rank(input=states) == 1, "states must have shape [R]")], states)
        checks = [
            (tf.reduce_all((states >= 0) & (states < m)), f"states must be 0 to {m - 1}"),
            (offset >= 0, "offset must not be negative"),
        ]
        return self._run(_after(checks, states), steps, seed, offset)

    def kinetics(self, lags: tf.Tensor) -> Outputs:
        """K is raised to the power `lags`. TF Serving's REST API can't call a signature with no input."""
        K = self.model._K.value
        lags = _after([((lags >= 1) & (lags <= 10_000), "lags must be 1 to 10000")], lags)
        power = tf.while_loop(lambda k, _: k < lags, lambda k, P: (k + 1, P @ K), (1, tf.identity(K)))[1]
        with tf.init_scope():
            kinetics, description = self.model.kinetics, json.dumps(self.model._describe())
        return {
            "transition_matrix": power,
            "stationary_distribution": tf.identity(self.model._pi.value),
            "timescales": tf.constant(kinetics.timescales),
            "lag": tf.constant(self.model.lag),
            "lag_time": tf.constant(kinetics.lag_time, tf.float64),
            "description": tf.constant(description),
        }

    def _memberships(self, name: str, frames: tf.Tensor) -> tf.Tensor:
        wanted = f"{name} must have shape [N, {', '.join(map(str, self.shape))}]"
        frames = _after([(tf.raw_ops.Rank(input=frames) == 1 + len(self.shape), wanted)], frames)
        shape = tf.raw_ops.Shape(input=frames)  # a server doesn't hold requests to the declared shape
        checks = [
            (tf.reduce_all(shape[1:] == self.shape), wanted),
            ((shape[0] >= 1) & (shape[0] <= self.limit), f"{name} must hold 1 to {self.limit} frames"),
            (tf.reduce_all(tf.math.is_finite(frames)), f"{name} holds a NaN or an infinity"),
        ]
        frames = _after(checks, frames)
        row = tf.TensorSpec([self.model.n_states])
        return in_pieces(lambda a, b: self.model(frames[a:b]), tf.shape(frames)[0], self.model._piece, row)

    def _begin(self, probabilities: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor) -> Outputs:
        zero = tf.constant(0, tf.int64)
        states = choose(probabilities, Noise(seed, zero, tf.shape(probabilities)[0]).uniform(START))
        return self._run(states, steps, seed, zero)

    def _advance(self, states: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor) -> Outputs:
        """Steps `offset` to `offset + steps` of R chains. Frame t of chain r is row t R + r."""
        model, R = self.model, tf.shape(states)[0]
        size = tf.cast(R, tf.int64) * tf.cast(steps, tf.int64)
        message = f"trajectories times steps must be 1 to {self.limit}; ask for a long run in chunks"
        steps = _after([((size >= 1) & (size <= self.limit), message)], steps)
        noise = Noise(seed, offset * tf.cast(R, tf.int64), R * steps)
        path = walk(tf.reshape(model._jumps(noise), [steps, R, model.n_states]), states)
        i, j = tf.reshape(tf.concat([states[None], path[:-1]], 0), [-1]), tf.reshape(path, [-1])

        def land(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
            return tf.cast(model._land(i[a:b], j[a:b], noise.part(a, b)), self.dtype)

        frames = in_pieces(land, noise.rows, model._landing_piece, tf.TensorSpec(self.shape, self.dtype))
        frames = tf.transpose(tf.reshape(frames, [steps, R, -1]), [1, 0, 2])
        return {"frames": tf.reshape(frames, [R, steps, *self.shape]), "states": tf.transpose(path)}
