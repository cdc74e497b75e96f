"""One way to encode and generate, wherever the model runs."""

import math
import secrets
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from .._common.errors import InputError, require_integer
from .._common.json_data import Json
from .._data import FrameSpec, FrameStore
from .._inputs import read_trajectories
from .._io.sources import Inputs, TopologyLike
from .description import Description, public_part, request_limit
from .emulation import Emulation, checked_interval
from .progress import GeneratedChunk, with_progress
from .transition_paths import PathEnd, decoded, state_paths, warn_if_one_way

_DRAWS_FOR_A_PATHS_FRAME = 4  # seldom more, on average

Argument = np.ndarray | np.generic
Start = Inputs | float
"""A frame, or input whose last frame is meant."""


class Sampler:
    """Encodes and generates through a Keras model, a SavedModel or a server. Get one from `open_sampler`.

    A seed gives the same frames from all of them, however the run is cut into chunks.
    """

    source = "the model"  # what messages call it

    def _call(self, signature: str, **inputs: Argument) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _describe(self) -> Description:
        raise NotImplementedError

    @cached_property
    def description(self) -> Description:
        """All that the model says of itself. This is not part of the public API."""
        return self._describe()

    @cached_property
    def frame_spec(self) -> FrameSpec:
        """How input is read and output is written. This is not part of the public API."""
        return FrameSpec.from_dict(self.description["frame"])

    @property
    def _room(self) -> int:
        """The most frames that one request holds. If they are slow to generate, `max_frames` is less."""
        return request_limit(self.frame_spec.shape, self.description["n_states"])

    @property
    def _chunk(self) -> int:
        """How many frames to ask for at once."""
        return max(1, min(self._room // 16, self.description["max_frames"]))

    @property
    def _run_chunk(self) -> int:
        """The same for a trajectory, whose frames don't depend on how it is cut."""
        return self._chunk

    def info(self) -> Json:
        """What `deepgenmsm info --json` prints. An infinite timescale is None."""
        return public_part(self.description)

    def encode(self, data: Inputs, *, top: TopologyLike | None = None) -> np.ndarray:
        """The memberships χ [N, m] of all frames in `data`, one run after another."""
        return self.encode_store(read_trajectories(data, top=top, like=self.frame_spec).frames)[:]

    def encode_store(self, frames: FrameStore) -> FrameStore:
        """`encode` in constant memory. This is not part of the public API."""
        dtype, size = self.description["dtype"], max(1, self._room // 16)
        return frames.map(lambda f: self._call("encode", frames=f.astype(dtype))["memberships"], size)

    def generate(
        self,
        steps: int,
        *,
        trajectories: int | None = None,
        start: Start | None = None,
        state: int | None = None,
        seed: int | None = None,
    ) -> np.ndarray:
        """New frames, one a lag: [steps, *frame], or [trajectories, steps, *frame].

        Args:
            steps: frames in each trajectory. The start is not among them.
            trajectories: how many independent trajectories.
            start: a frame, or input whose last frame is the start. If it holds exactly one frame for
                each trajectory, each starts from its own.
            state: start in this state. With neither this nor `start`, start from equilibrium.
            seed: by default a new one for each call.
        """
        chunks = self.stream(steps, trajectories=trajectories, start=start, state=state, seed=seed)
        return self._joined(chunks, steps, trajectories)

    def emulate(
        self,
        steps: int,
        *,
        every: int | str | None = None,
        trajectories: int | None = None,
        start: Start | None = None,
        state: int | None = None,
        seed: int | None = None,
    ) -> np.ndarray:
        """A trajectory that moves as the input does: [steps, *frame], or [trajectories, steps, *frame].

        Args:
            steps: frames in each trajectory.
            every: the interval between them, in frames of the input or as a time such as "10ps".
                By default it is the lag.
            trajectories: how many independent trajectories.
            start: as for `generate`. The first frame is the nearest to it that the generator can draw.
            state: that of the first frame. With neither this nor `start`, start from equilibrium or, if
                some process was hardly seen, where the input spent its time.
            seed: by default a new one for each call.
        """
        chunks = self.stream_emulation(
            steps, every=every, trajectories=trajectories, start=start, state=state, seed=seed
        )
        return self._joined(chunks, steps, trajectories)

    def stream_emulation(
        self,
        steps: int,
        *,
        every: int | str | None = None,
        trajectories: int | None = None,
        start: Start | None = None,
        state: int | None = None,
        seed: int | None = None,
        chunk_steps: int | None = None,
    ) -> Iterator[GeneratedChunk]:
        """As `emulate`, but yields (frames [R, n, *frame], states [R, n]) for a few steps at a time."""
        emulation = self._emulation(every)
        R = self._checked_run(steps, trajectories, start, state, chunk_steps)
        key = _checked_seed(seed)
        first = self._first_states(state, R, key) if start is None else self._starts(start, R)
        return emulation.runs(first, steps, key, chunk_steps)

    def _first_states(self, state: int | None, count: int, seed: np.int64) -> np.ndarray:
        """-1 stands for a draw from π. One that rests on single events may lie where one run fell in."""
        description = self.description
        is_uncertain = any(description["marks"]) and not description.get("weights")
        if state is not None or not is_uncertain:
            return np.full(count, -1 if state is None else state)
        counts = np.array(description["counts"])
        return np.random.default_rng(seed).choice(len(counts), count, p=counts / counts.sum())

    def _emulation(self, every: int | str | None) -> Emulation:
        interval = checked_interval(every, self.description, self.source)
        return Emulation(self._call, self.description, interval, self._run_chunk)

    def _joined(self, chunks: Iterator[GeneratedChunk], steps: int, trajectories: int | None) -> np.ndarray:
        frames = np.empty((trajectories or 1, steps, *self.frame_spec.shape), self.description["dtype"])
        done = 0
        for chunk, _ in with_progress(chunks, frames.shape[0] * steps):
            frames[:, done : done + chunk.shape[1]] = chunk
            done += chunk.shape[1]
        return frames[0] if trajectories is None else frames

    def stream(
        self,
        steps: int,
        *,
        trajectories: int | None = None,
        start: Start | None = None,
        state: int | None = None,
        seed: int | None = None,
        chunk_steps: int | None = None,
    ) -> Iterator[GeneratedChunk]:
        """As `generate`, but yields (frames [R, n, *frame], states [R, n]) for a few steps at a time."""
        R = self._checked_run(steps, trajectories, start, state, chunk_steps)
        wanted = chunk_steps or self._run_chunk // R
        chunk_steps = max(1, min(wanted, self.description["max_frames"] // R))
        key = _checked_seed(seed)
        return self._continue(self._first_step(R, start, state, key), steps, chunk_steps, key)

    def _checked_run(
        self, steps: int, trajectories: int | None, start: Start | None, state: int | None, chunk: int | None
    ) -> int:
        """Refuse a request that can't be met, and return its number of trajectories."""
        R = 1 if trajectories is None else trajectories
        require_integer("steps", steps, 1)
        require_integer("trajectories", R, 1)
        if chunk is not None:
            require_integer("chunk_steps", chunk, 1)
        if self._room < R:
            raise InputError(f"this model runs at most {self._room:,} trajectories at once; got {R:,}")
        if state is not None:
            self._check_state(state, start)
        warn_if_one_way(self.description, steps)
        return R

    def _check_state(self, state: int, start: Start | None) -> None:
        if start is not None:
            raise InputError("give a start frame or a start state, not both")
        require_integer("state", state, 0)
        if state >= (m := self.description["n_states"]):
            raise InputError(f"the model has states 0 to {m - 1}; got state {state}")
        if state in self.description.get("unvisited", ()):
            raise InputError(f"this system never visited state {state}, so its model can't start there")

    def _first_step(
        self, R: int, start: Start | None, state: int | None, seed: np.int64
    ) -> dict[str, np.ndarray]:
        if start is not None:
            starts = self._starts(start, R)
            if self._exceeds_request(R):
                return self._step(self.encode(starts), seed, 0)
            return self._call("generate", start=starts, steps=np.int32(1), seed=seed)
        if state is None:
            if self._exceeds_request(R):
                return self._step(np.tile(self.description["stationary_distribution"], (R, 1)), seed, 0)
            return {k: v[:, None] for k, v in self._call("stationary", count=np.int32(R), seed=seed).items()}
        return self._resume(np.full(R, state, np.int32), 1, seed, 0)

    def landings(self, origins: np.ndarray, seed: int) -> GeneratedChunk:
        """A frame, and its state, one lag after each of these states. This is not part of the public API."""
        reply = self._resume(origins.astype(np.int32), 1, _checked_seed(seed), 0)
        return reply["frames"][:, 0], reply["states"][:, 0]

    def _exceeds_request(self, R: int) -> bool:
        return self.description["max_frames"] < R

    def _resume(self, states: np.ndarray, steps: int, seed: np.int64, offset: int) -> dict[str, np.ndarray]:
        if self._exceeds_request(len(states)):
            return self._step(np.eye(self.description["n_states"])[states], seed, offset)
        return self._call("resume", states=states, steps=np.int32(steps), seed=seed, offset=np.int64(offset))

    def _step(self, memberships: np.ndarray, seed: np.int64, offset: int) -> dict[str, np.ndarray]:
        """One step of more chains than a request holds."""
        R, size, step = len(memberships), self._chunk, partial(self._call, "step", seed=seed)
        replies = [
            step(memberships=memberships[k : k + size].astype(float), row=np.int64(offset * R + k))
            for k in range(0, R, size)
        ]
        return {name: np.concatenate([reply[name] for reply in replies])[:, None] for name in replies[0]}

    def _starts(self, start: Start, R: int) -> np.ndarray:
        shape = self.frame_spec.shape
        with suppress(ValueError):  # the reader says what is wrong with a ragged list
            if isinstance(start, list | tuple) and start and np.asarray(start[0]).dtype.kind in "iuf":
                start = np.asarray(start) if np.ndim(start[0]) <= len(shape) else start
        if isinstance(start, int | float | np.ndarray | np.number) and np.size(start) == math.prod(shape):
            start = np.reshape(start, (1, *shape))
        frames = read_trajectories(start, like=self.frame_spec).frames
        chosen = frames[:] if len(frames) == R else np.repeat(frames[len(frames) - 1 :], R, 0)
        return chosen.astype(self.description["dtype"])

    def _continue(
        self, reply: dict[str, np.ndarray], steps: int, chunk_steps: int, seed: np.int64
    ) -> Iterator[GeneratedChunk]:
        """Go on from the last state, not the last frame: encoding that frame again would leave a seam."""
        yield reply["frames"], reply["states"]
        for offset in range(1, steps, chunk_steps):
            reply = self._resume(reply["states"][:, -1], min(chunk_steps, steps - offset), seed, offset)
            yield reply["frames"], reply["states"]

    def sample_stationary(self, count: int, *, seed: int | None = None) -> np.ndarray:
        """Independent frames [count, *frame] from the stationary density μ = Σᵢ πᵢ qᵢ."""
        return self._independent(count, None, seed)

    def sample_transitions(self, start: Start, count: int, *, seed: int | None = None) -> np.ndarray:
        """Independent frames [count, *frame] from P(y | x), one lag after the frame `start`."""
        return self._independent(count, self._starts(start, 1), seed)

    def _independent(self, count: int, start: np.ndarray | None, seed: int | None) -> np.ndarray:
        require_integer("count", count, 1)
        if seed is not None:
            require_integer("seed", seed, 0)
        rng = np.random.default_rng(seed)
        sizes = np.diff([*range(0, count, self._chunk), count])
        parts = (
            next(self.stream(1, trajectories=n, start=start, seed=int(rng.integers(2**63)))) for n in sizes
        )
        return np.concatenate([frames[:, 0] for frames, _ in with_progress(parts, count)])

    def transition_paths(
        self,
        source: PathEnd,
        target: PathEnd,
        count: int,
        *,
        every: int | str | None = None,
        seed: int | None = None,
    ) -> list[np.ndarray]:
        """Independent reactive paths from the states `source` to the states `target`, one frame a lag.

        Each is an array [length, *frame], whose first frame is its last in `source`, and whose last frame is
        its first in `target`. Routes and lengths occur as they would in an endless trajectory.
        With a ligand, either end may be "free" or "bound".

        With `every`, the same routes are emulated, so that they play as movies. Frames are then that far
        apart, and each path has one more lag at either end.
        """
        return list(self.stream_paths(source, target, count, seed, every))

    def stream_paths(
        self, source: PathEnd, target: PathEnd, count: int, seed: int | None, every: int | str | None = None
    ) -> Iterator[np.ndarray]:
        """`transition_paths`, one at a time. This is not part of the public API."""
        require_integer("count", count, 1)
        key = _checked_seed(seed)
        if every is not None:
            return self._emulation(every).along(
                state_paths(self.description, source, target, count, int(key)), key
            )
        if "decode" not in self.description.get("signatures", ()):
            raise InputError(
                f"{self.source}: was exported by an older tf_deepgenmsm, and lacks the signature 'decode' "
                "that paths need; export its .keras file again"
            )

        def decode(previous: np.ndarray, states: np.ndarray, row: int) -> np.ndarray:
            reply = self._call("decode", previous=previous, states=states, seed=key, row=np.int64(row))
            return reply["frames"]

        paths = state_paths(self.description, source, target, count, int(key))
        return decoded(paths, decode, max(1, self._chunk // _DRAWS_FOR_A_PATHS_FRAME))


def _checked_seed(seed: int | None) -> np.int64:
    seed = secrets.randbits(63) if seed is None else seed
    require_integer("seed", seed, 0)
    if seed >= 2**63:
        raise InputError(f"seed must be less than 2**63; got {seed}")
    return np.int64(seed)
