"""The signatures `emulate` and `remember`: the emulator behind checks of a request."""

from collections.abc import Callable
from typing import Self

import tensorflow as tf

from .._common.tensorflow_tools import TracedFunction, digest_of
from .._serving.description import LATEST_FRAME, LOOKAHEAD, emulation_limit, lag_limit
from .._serving.sampler import Argument
from .emulation import Course, Emulator, Stretch
from .generators import ScreenedGenerator
from .graph_parts import FrameDrawer, SignatureOutputs, after, by_trajectory, rank, scalar
from .internals import ModelInternals
from .memory import AnchorChain


class EmulationSignatures:
    """`graphs` holds each signature by name. `checked_start` refuses frames that are not the model's."""

    def __init__(
        self, internals: ModelInternals, emulator: Emulator, checked_start: Callable[[tf.Tensor], tf.Tensor]
    ) -> None:
        self._internals, self._emulator, self._checked_start = internals, emulator, checked_start
        memory, m = emulator.memory, internals.chain.n_states
        self._limit = emulation_limit(internals.metadata.spec.shape, m, memory.size)
        every, seed = scalar("every", tf.int32), scalar("seed", tf.int64)
        request = [
            tf.TensorSpec([None, None], tf.float64, "memory"),
            tf.TensorSpec([None], tf.int32, "route"),
            scalar("steps", tf.int32),
            every,
            seed,
            scalar("offset", tf.int64),
        ]
        start = tf.TensorSpec.from_spec(internals.states.frames, "start")
        self.graphs = {
            "emulate": TracedFunction(self.emulate, request),
            "remember": TracedFunction(self.remember, [start, every, seed]),
        }
        A = memory.n_anchors
        tables = AnchorChain(*(tf.TensorSpec([rows, A]) for rows in (A, AnchorChain.depth(A, m) * m * m, m)))
        self._fit_chain = TracedFunction(emulator.anchor_chain, [every])
        self._course = TracedFunction(self._checked_course, [tables, *request[:2], Stretch(*request[2:])])
        latents = [tf.TensorSpec([None, size]) for size in [memory.n_normal] * 2 + [memory.n_keys] * 2]
        rows = [*[tf.TensorSpec([None], tf.int32)] * 3, *latents]
        self._draw = FrameDrawer(
            emulator.generator, lambda *parts: emulator.draw(Course(*parts[:-1]), parts[-1]), rows
        )
        self._last_chain: dict[tuple[int, bytes], AnchorChain] = {}

    @classmethod
    def of(cls, internals: ModelInternals, checked_start: Callable[[tf.Tensor], tf.Tensor]) -> Self | None:
        """None if the model's landing density has no memory."""
        generator = internals.landing
        if not isinstance(generator, ScreenedGenerator) or generator.memory is None:
            return None
        return cls(internals, Emulator(generator, generator.memory), checked_start)

    def run_here(self, name: str, **inputs: Argument) -> SignatureOutputs:
        """`emulate` runs eagerly around shared graphs, and fits the anchors' chain once for a whole run."""
        if name == "remember":
            return self.graphs[name](**inputs)
        key = int(inputs["every"]), digest_of([self._internals.chain.K, self._emulator.memory.counts])
        if (chain := self._last_chain.get(key)) is None:
            chain = self._fit_chain(self._checked_every(tf.constant(inputs["every"])))
            self._last_chain = {key: chain}
        request = tf.nest.map_structure(tf.constant, inputs)
        return self._run(chain, request.pop("memory"), request.pop("route"), Stretch(**request))

    def remember(self, start: tf.Tensor, every: tf.Tensor, seed: tf.Tensor) -> SignatureOutputs:
        start = self._checked_start(start)
        fits = tf.shape(start)[0] <= self._limit
        start = after([(fits, f"start must hold 1 to {self._limit} frames")], start)
        return {"memory": self._emulator.remember(start, self._checked_every(every), seed)}

    def emulate(
        self,
        memory: tf.Tensor,
        route: tf.Tensor,
        steps: tf.Tensor,
        every: tf.Tensor,
        seed: tf.Tensor,
        offset: tf.Tensor,
    ) -> SignatureOutputs:
        every = self._checked_every(every)
        return self._run(self._fit_chain(every), memory, route, Stretch(steps, every, seed, offset))

    def _run(
        self, chain: AnchorChain, memory: tf.Tensor, route: tf.Tensor, stretch: Stretch
    ) -> SignatureOutputs:
        course, memory = self._course(chain, memory, route, stretch)
        R = tf.shape(memory)[0]
        frames = self._draw(course, stretch.noise(R))
        reply = by_trajectory(frames, tf.reshape(course.states, [-1, R]), self._internals.metadata.spec.shape)
        return reply | {"memory": memory, "offset": stretch.offset + tf.cast(stretch.steps, tf.int64)}

    def _checked_every(self, every: tf.Tensor) -> tf.Tensor:
        shortest = tf.cast(self._emulator.memory.intervals.value[0], tf.int32)
        return after([(every >= shortest, "every must be at least the model's shortest_interval")], every)

    def _checked_course(
        self, chain: AnchorChain, memory: tf.Tensor, route: tf.Tensor, stretch: Stretch
    ) -> tuple[Course, tf.Tensor]:
        steps, every, _, offset = stretch
        m, most_lags = self._internals.chain.n_states, lag_limit(self._internals.chain.n_states)
        memory = self._checked_memory(memory, offset)
        route = after([(rank(route) == 1, "route must have shape [lags]")], route)
        R, T, interval = (tf.cast(number, tf.float64) for number in (tf.shape(memory)[0], steps, every))
        lags = R * (T + LOOKAHEAD) * interval / self._internals.lag
        too_long = f"trajectories times (steps + {LOOKAHEAD}) times every must be at most {most_lags} lags"
        is_in_range = (offset >= 0) & (tf.cast(offset, tf.float64) * R * interval < LATEST_FRAME)
        is_route = (tf.size(route) > 0) & tf.reduce_all((route >= -1) & (route < m))
        checks = [
            ((R * T >= 1) & (self._limit >= R * T), f"trajectories times steps must be 1 to {self._limit}"),
            (lags <= most_lags, too_long),
            (is_in_range, "offset is negative or too large"),
            (is_route, f"route must list states from 0 to {m - 1}, or be [-1]"),
        ]
        memory, route, *numbers = (after(checks, part) for part in (memory, route, *stretch))
        return self._emulator.course(chain, memory, route, Stretch(*numbers))

    def _checked_memory(self, memory: tf.Tensor, offset: tf.Tensor) -> tf.Tensor:
        """A row of one number holds only a state. It is filled up with -1, which stands for a new draw."""
        size, A = self._emulator.memory.size, self._emulator.memory.n_anchors
        m = self._internals.chain.n_states
        wanted = f"memory must have shape [R, {size}] or, at an offset of 0, [R, 1]"
        memory = after([(rank(memory) == 2, wanted)], memory)
        shape = tf.raw_ops.Shape(input=memory)
        rows, width = shape[0], shape[1]
        fits = [
            ((width == size) | ((width == 1) & (offset == 0)), wanted),
            (rows <= self._limit, f"memory must have at most {self._limit} rows"),
        ]
        padded = tf.pad(after(fits, memory), [[0, 0], [0, size - width]], constant_values=-1)
        memory = tf.ensure_shape(padded, [None, size])
        is_sound = tf.reduce_all((memory[:, :2] >= -1) & (memory[:, :2] <= [m - 1, A - 1]))
        checks = [
            (is_sound, f"memory must begin with a state from 0 to {m - 1}, or -1, and an anchor"),
            (tf.reduce_all(tf.abs(memory[:, 2:]) < 100), "memory is not one that this model gave"),
        ]
        return after(checks, memory)
