"""A model's graphs for encoding and sampling. The Keras model and its export run these same functions.

A path's jumps are rare ones, and so land near a barrier, where χ may give a frame to either side. And the
paper's G can't be told where to land. So frames are drawn until one belongs most to the state that is wanted.
"""

import json
from functools import partial

import numpy as np
import tensorflow as tf

from .._common.tensorflow_tools import START, Noise, TracedFunction, choose, in_pieces, walk
from .._serving.description import SIGNATURES, Description, request_limit
from .._serving.sampler import Argument, Sampler
from .._serving.saved_model import Exportable
from .emulation_signatures import EmulationSignatures
from .graph_parts import FrameDrawer, SignatureOutputs, after, by_trajectory, rank, scalar
from .internals import ModelInternals
from .landing_densities import LandingDensity

_FOUND = 2.0  # the merit of a frame that will do; the others have their membership


def draw_inside(landing: LandingDensity, i: tf.Tensor, j: tf.Tensor, noise: Noise) -> tf.Tensor:
    """A frame in j for each jump from i. If none is found, the one with the largest χⱼ is kept."""
    encoder, frame = landing.states.encoder, landing.states.frame
    most_tries = 1 if landing.states.chain.evidence.is_hidden else landing.most_tries  # χ can't tell then

    def unfinished(_: tf.Tensor, tried: tf.Tensor, frames: tf.Tensor, merit: tf.Tensor) -> tf.Tensor:
        return (tried < most_tries) & tf.reduce_any(merit < _FOUND)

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


class Signatures:
    """`graphs` holds each signature by name. They are traced on first use."""

    def __init__(self, internals: ModelInternals) -> None:
        self.internals, self.n_states = internals, internals.chain.n_states
        self.shape = internals.metadata.spec.shape
        self.limit = request_limit(self.shape, self.n_states)
        steps, seed, row = scalar("steps", tf.int32), scalar("seed", tf.int64), scalar("row", tf.int64)
        previous, states = (tf.TensorSpec([None], tf.int32, name) for name in ("previous", "states"))
        frames = partial(tf.TensorSpec.from_spec, internals.states.frames)
        inputs: dict[str, list[tf.TensorSpec]] = {
            "generate": [frames("start"), steps, seed],
            "resume": [states, steps, seed, scalar("offset", tf.int64)],
            "step": [tf.TensorSpec([None, self.n_states], tf.float64, "memberships"), seed, row],
            "decode": [previous, states, seed, row],
            "stationary": [scalar("count", tf.int32), seed],
            "kinetics": [scalar("lags", tf.int32)],
            "encode": [frames("frames")],
        }
        self._walk = TracedFunction(self._path, inputs["resume"])
        landing, ends = internals.landing, [tf.TensorSpec([None], tf.int32)] * 2
        self._draw = FrameDrawer(landing, landing.draw, ends)
        self._draw_inside = FrameDrawer(landing, partial(draw_inside, landing), ends, shares_cores=False)
        self.graphs = {name: TracedFunction(getattr(self, name), inputs[name]) for name in SIGNATURES}
        self.emulation = EmulationSignatures.of(internals, partial(self._checked_frames, "start"))

    def run_here(self, name: str, **inputs: Argument) -> SignatureOutputs:
        """Those that draw frames run eagerly around shared graphs, as each copy takes seconds to set up."""
        if self.emulation and name in self.emulation.graphs:
            return self.emulation.run_here(name, **inputs)
        if name not in ("generate", "resume", "step", "decode", "stationary"):
            return self.graphs[name](**inputs)
        if name == "generate":
            memberships = self.graphs["encode"](inputs["start"])["memberships"]
            return self._begin(memberships, tf.constant(inputs["steps"]), tf.constant(inputs["seed"]))
        return getattr(self, name)(**tf.nest.map_structure(tf.constant, inputs))

    def encode(self, frames: tf.Tensor) -> SignatureOutputs:
        return {"memberships": self._memberships("frames", frames)}

    def generate(self, start: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor) -> SignatureOutputs:
        return self._begin(self._memberships("start", start), steps, seed)

    def stationary(self, count: tf.Tensor, seed: tf.Tensor) -> SignatureOutputs:
        count = after([((count >= 1) & (count <= self.limit), f"count must be 1 to {self.limit}")], count)
        first = self._begin(tf.tile(self.internals.chain.pi.value[None], [count, 1]), tf.constant(1), seed)
        return {name: value[:, 0] for name, value in first.items()}

    def resume(
        self, states: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, offset: tf.Tensor
    ) -> SignatureOutputs:
        states = after([(offset >= 0, "offset must not be negative")], self._states("states", states))
        return self._run(states, steps, seed, offset * tf.size(states, tf.int64))

    def step(self, memberships: tf.Tensor, seed: tf.Tensor, row: tf.Tensor) -> SignatureOutputs:
        """One step of some of many chains, so that more can run than one request holds.

        Step t of chain r among R is `row` t R + r. The frames are those that a single request would give.
        """
        wanted = f"memberships must have shape [N, {self.n_states}], with N from 1 to {self.limit}"
        memberships = after([(rank(memberships) == 2, wanted)], memberships)
        N, m = tf.unstack(tf.raw_ops.Shape(input=memberships), 2)
        checks = [
            ((m == self.n_states) & (N >= 1) & (self.limit >= N), wanted),
            (tf.reduce_all((memberships >= 0) & (memberships <= 1)), "memberships must be from 0 to 1"),
            (row >= 0, "row must not be negative"),
        ]
        states = choose(after(checks, memberships), Noise(seed, row, N).uniform(START))
        return {name: value[:, 0] for name, value in self._run(states, tf.constant(1), seed, row).items()}

    def decode(
        self, previous: tf.Tensor, states: tf.Tensor, seed: tf.Tensor, row: tf.Tensor
    ) -> SignatureOutputs:
        """A frame in each of `states`, one lag after `previous`. `row` varies the random numbers."""
        i, j = self._states("previous", previous), self._states("states", states)
        N = tf.size(j)
        wanted = f"give 1 to {self.limit} states, and as many previous"
        fits = (tf.size(i) == N) & (N >= 1) & (self.limit >= N)
        checks = [(fits, wanted), (row >= 0, "row must not be negative")]
        noise = Noise(seed, row, after(checks, N))
        # The search takes its random numbers by the piece, so the pieces must not depend on the machine.
        return {"frames": self._draw_inside([i, j], noise)}

    def kinetics(self, lags: tf.Tensor) -> SignatureOutputs:
        """K is raised to the power `lags`. TF Serving's REST API can't call a signature with no input."""
        K = self.internals.chain.K.value
        lags = after([((lags >= 1) & (lags <= 10_000), "lags must be 1 to 10000")], lags)
        power = tf.while_loop(lambda k, _: k < lags, lambda k, P: (k + 1, P @ K), (1, tf.identity(K)))[1]
        with tf.init_scope():
            kinetics, description = self.internals.kinetics(), json.dumps(self.internals.describe())
        return {
            "transition_matrix": power,
            "stationary_distribution": tf.identity(self.internals.chain.pi.value),
            "timescales": tf.constant(kinetics.timescales),
            "lag": tf.constant(self.internals.chain.lag),
            "lag_time": tf.constant(kinetics.lag_time, tf.float64),
            "description": tf.constant(description),
        }

    def _states(self, name: str, states: tf.Tensor) -> tf.Tensor:
        m = self.n_states
        states = after([(rank(states) == 1, f"{name} must have shape [R]")], states)
        return after([(tf.reduce_all((states >= 0) & (states < m)), f"{name} must be 0 to {m - 1}")], states)

    def _checked_frames(self, name: str, frames: tf.Tensor) -> tf.Tensor:
        wanted = f"{name} must have shape [N, {', '.join(map(str, self.shape))}]"
        frames = after([(rank(frames) == 1 + len(self.shape), wanted)], frames)
        shape = tf.raw_ops.Shape(input=frames)  # a server doesn't hold requests to the declared shape
        checks = [
            (tf.reduce_all(shape[1:] == self.shape), wanted),
            ((shape[0] >= 1) & (shape[0] <= self.limit), f"{name} must hold 1 to {self.limit} frames"),
            (tf.reduce_all(tf.math.is_finite(frames)), f"{name} holds a NaN or an infinity"),
        ]
        return after(checks, frames)

    def _memberships(self, name: str, frames: tf.Tensor) -> tf.Tensor:
        frames = self._checked_frames(name, frames)
        row = tf.TensorSpec([self.n_states])
        encoder, piece = self.internals.encoder, self.internals.landing.piece
        return in_pieces(lambda a, b: encoder(frames[a:b]), tf.shape(frames)[0], piece, row)

    def _begin(self, probabilities: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor) -> SignatureOutputs:
        zero = tf.constant(0, tf.int64)
        states = choose(probabilities, Noise(seed, zero, tf.shape(probabilities)[0]).uniform(START))
        return self._run(states, steps, seed, zero)

    def _run(self, states: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, row: tf.Tensor) -> SignatureOutputs:
        """Some steps of R chains. Frame t of chain r has the random numbers of `row` + t R + r."""
        path = self._walk(states, steps, seed, row)
        i, j = tf.reshape(tf.concat([states[None], path[:-1]], 0), [-1]), tf.reshape(path, [-1])
        return by_trajectory(self._draw([i, j], Noise(seed, row, tf.size(j))), path, self.shape)

    def _path(self, states: tf.Tensor, steps: tf.Tensor, seed: tf.Tensor, row: tf.Tensor) -> tf.Tensor:
        R = tf.shape(states)[0]
        size = tf.cast(R, tf.int64) * tf.cast(steps, tf.int64)
        message = f"trajectories times steps must be 1 to {self.limit}; ask for a long run in chunks"
        steps = after([((size >= 1) & (size <= self.limit), message)], steps)
        jumps = self.internals.landing.jumps(Noise(seed, row, R * steps))
        return walk(tf.reshape(jumps, [steps, R, self.n_states]), states)


class LocalSampler(Sampler):
    def __init__(self, signatures: Signatures) -> None:
        self._signatures = signatures

    def _describe(self) -> Description:
        return self._signatures.internals.describe()

    @property
    def _run_chunk(self) -> int:
        """Nothing is sent anywhere, so requests can be large enough to keep every core busy."""
        return max(1, min(self._room // 4, self.description["max_frames"]))

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        outputs = self._signatures.run_here(signature, **inputs)
        return {name: value.numpy() for name, value in outputs.items()}


def exportable(internals: ModelInternals) -> Exportable:
    """Its graphs are traced anew, since one of them holds the kinetics as constants."""
    internals.chain.require_known()
    signatures = Signatures(internals)
    graphs = signatures.graphs
    if signatures.emulation and internals.fit.memory.intervals:
        graphs = graphs | signatures.emulation.graphs
    return Exportable(graphs, LocalSampler(signatures))
