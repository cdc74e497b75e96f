"""A store of which each worker holds only one stretch."""

import zlib
from collections.abc import Callable

import numpy as np

from ..._common.workers import OUT_OF_STEP, Workers
from .store import FrameStore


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
