"""An append-only array of frames that moves to disk when it outgrows memory, or is spread over workers."""

import math
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import IO, Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._common.threads import two_at_a_time
from .._common.workers import ALONE, OUT_OF_STEP, Workers

MEMORY_BYTES = 96 * 2**20
CHUNK_BYTES = 8 * 2**20
CHUNK_FRAMES = 2**16


def slices(start: int, stop: int, size: int) -> Iterator[slice]:
    """Cut a range into consecutive pieces of at most `size`."""
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


class FrameStore:
    """Frames [N, *shape], read by slice or by an array of indices.

    Past `MEMORY_BYTES` they live in an unnamed file under TMPDIR. The file is read, not mapped:
    mapped pages count against the memory limit of a cluster job.

    `known` holds what has been worked out about these frames, so that nothing is done twice.
    All frames are this process's *own*. In a `SharedStore`, they are spread over several `workers`.
    """

    workers: Workers = ALONE

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self.frame_bytes = math.prod(self.shape) * self.dtype.itemsize
        self.chunk_frames = min(CHUNK_FRAMES, max(1, CHUNK_BYTES // self.frame_bytes))
        self._length, self._reading = 0, threading.Lock()
        self._parts = [np.empty((0, *self.shape), self.dtype)]
        self._file: IO[bytes] | None = None
        self.known: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reading"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _reading=threading.Lock())
        if self._file is not None:
            weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._length

    def append(self, frames: np.ndarray) -> None:
        self._parts.append(np.array(frames, self.dtype, order="C").reshape(-1, *self.shape))
        self._length += len(frames)
        if self._file is None and self._length * self.frame_bytes > MEMORY_BYTES:
            self._file = tempfile.TemporaryFile(prefix="deepgenmsm-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        if self._file is not None:
            self._file.seek(0, 2)
            try:
                while self._parts:
                    self._file.write(self._parts.pop(0).reshape(-1).view(np.uint8).data)
                self._file.flush()
            except OSError as error:
                raise OSError(
                    f"can't cache frames in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with more room."
                ) from error

    def extend(self, chunks: Iterable[np.ndarray]) -> Self:
        for chunk in chunks:
            self.append(chunk)
        return self

    def stretches(self, bounds: Iterable[Sequence[int]]) -> "FrameStore":
        """A new store that holds each [start, stop) in turn."""
        chunks = (chunk for start, stop in bounds for chunk in self.chunks(start=start, stop=stop))
        return FrameStore(self.shape, self.dtype).extend(chunks)

    def truncate(self, length: int) -> None:
        if self._file is None:
            self._parts = [self[:length]]
        else:
            self._file.truncate(length * self.frame_bytes)
        self._length = length

    def __getitem__(self, index: slice | np.ndarray) -> np.ndarray:
        if self._file is None:
            if len(self._parts) > 1:
                self._parts = [np.concatenate(self._parts)]
            return self._parts[0][index]
        if not isinstance(index, slice):
            return self._take(np.asarray(index))
        start, stop, step = index.indices(self._length)
        if step != 1:
            return self._take(np.arange(start, stop, step))
        frames = np.empty((max(0, stop - start), *self.shape), self.dtype)
        with self._reading:  # tf.data reads from several threads
            self._file.seek(start * self.frame_bytes)
            self._file.readinto(frames.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return frames

    def _take(self, index: np.ndarray) -> np.ndarray:
        """Scattered frames, with one read for each group that lies close together."""
        flat = index.ravel()
        if len(flat) and (np.diff(flat) == 1).all():
            return self[flat[0] : flat[-1] + 1].reshape(*index.shape, *self.shape)
        frames = np.empty((len(flat), *self.shape), self.dtype)
        if len(flat):
            order = np.argsort(flat, kind="stable")
            wanted = flat[order]
            apart = (np.diff(wanted) * self.frame_bytes > 2**15) | (np.diff(wanted // self.chunk_frames) > 0)
            edges = np.concatenate([[0], np.flatnonzero(apart) + 1, [len(flat)]])
            for a, b in zip(edges[:-1], edges[1:]):
                frames[order[a:b]] = self[wanted[a] : wanted[b - 1] + 1].take(wanted[a:b] - wanted[a], 0)
        return frames.reshape(*index.shape, *self.shape)

    def chunks(
        self, size: int | None = None, start: int = 0, stop: int | None = None
    ) -> Iterator[np.ndarray]:
        pieces = slices(start, len(self) if stop is None else stop, size or self.chunk_frames)
        return (self[piece] for piece in pieces)

    @property
    def own_range(self) -> range:
        return range(len(self))

    def own_at(self, index: slice | np.ndarray) -> np.ndarray:
        """Frames in `own_range`, without a word to the other workers."""
        return self[index]

    def own_chunks(self) -> Iterator[np.ndarray]:
        return map(self.own_at, slices(self.own_range.start, self.own_range.stop, self.chunk_frames))

    def sample(self, count: int) -> np.ndarray:
        """At most `count` frames, evenly spaced, and never more than `MEMORY_BYTES` of them."""
        return self[self.evenly(count, len(self))]

    def evenly(self, count: int, total: int) -> np.ndarray:
        """The numbers that `sample` would take if there were `total` frames."""
        count = min(count, total, max(2, MEMORY_BYTES // self.frame_bytes))
        return np.linspace(0, total - 1, count).astype(np.int64)

    def map(
        self, function: Callable[[np.ndarray], np.ndarray], size: int | None = None, *, threads: bool = False
    ) -> "FrameStore":
        """A new store that holds `function` of every chunk. `threads` is for costly, thread-safe ones."""
        first = function(self[:1])
        result = FrameStore(first.shape[1:], first.dtype)
        chunks = self.chunks(size or min(self.chunk_frames, result.chunk_frames))
        return result.extend(two_at_a_time(function, chunks) if threads else map(function, chunks))


class SharedStore(FrameStore):
    """The workers' own stores, end to end. It is used like any other, but by all workers at once.

    Indexing it fetches the frames from whoever holds them, which suits samples. `map` moves nothing.
    A pass over all frames should read the own ones, and sum its result over the `workers`.
    """

    def __init__(self, own: FrameStore, workers: Workers, lengths: list[int]) -> None:
        super().__init__(own.shape, own.dtype)
        self.workers, self._own, self._lengths = workers, own, lengths
        self._edges = np.cumsum([0, *lengths])

    def __len__(self) -> int:
        return int(self._edges[-1])

    @property
    def own_range(self) -> range:
        return range(*self._edges[self.workers.rank :][:2].tolist())

    def own_at(self, index: slice | np.ndarray) -> np.ndarray:
        first = self.own_range.start
        if isinstance(index, slice):
            return self._own[index.start - first : index.stop - first]
        return self._own[index - first]

    def __getitem__(self, index: slice | np.ndarray) -> np.ndarray:
        numbers = np.arange(*index.indices(len(self))) if isinstance(index, slice) else np.asarray(index)
        flat = numbers.ravel().astype(np.int64)
        flat[flat < 0] += len(self)
        holder = np.searchsorted(self._edges[1:-1], flat, side="right")
        request = zlib.crc32(flat.data)
        replies = self.workers.exchange((request, self.own_at(flat[holder == self.workers.rank])))
        frames = np.empty((len(flat), *self.shape), self.dtype)
        for rank, (asked, part) in enumerate(replies):
            if asked != request:
                raise ConnectionError(OUT_OF_STEP)
            frames[holder == rank] = part
        return frames.reshape(*numbers.shape, *self.shape)

    def map(
        self, function: Callable[[np.ndarray], np.ndarray], size: int | None = None, *, threads: bool = False
    ) -> FrameStore:
        return SharedStore(self._own.map(function, size, threads=threads), self.workers, self._lengths)


def end_to_end(own: FrameStore, workers: Workers) -> FrameStore:
    """Of all the workers' stores."""
    return own if workers.count == 1 else SharedStore(own, workers, workers.exchange(len(own)))
