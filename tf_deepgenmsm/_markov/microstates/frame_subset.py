"""The frames that the classical MSM looks at: all of them, or a bounded selection."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common.threads import two_at_a_time
from ..._data import FrameStore, Timeline, Trajectories, slices
from .discretisation import principal_axes

_FLOATS = 2**25
_FEWEST_FRAMES, _MOST_FRAMES = 2**17, 2**20
_WIDEST, _REDUCED = 256, 128  # features past the first number are cut to that many principal components
_STRETCHES, _LAGS_IN_A_STRETCH = 64, 8


def _room(width: int) -> int:
    return int(np.clip(_FLOATS // min(width, _WIDEST), _FEWEST_FRAMES, _MOST_FRAMES))


def thinning(data: Trajectories, width: int, shift: int | None) -> int:
    """The step that brings the data within bounds, as far as `shift` and the runs' lengths allow.

    Thinning loses no slow process, so it comes before leaving stretches out. `shift` is then about a whole
    number of steps.
    """
    lengths = np.sort(data.lengths)
    typical = lengths[np.searchsorted(np.cumsum(lengths), len(data.frames) / 2)]  # that of the median frame
    step = min(math.ceil(len(data.frames) / _room(width)), max(1, int(typical) // 100))
    return step if shift is None else shift // max(1, shift // step)


@dataclass(frozen=True)
class FrameSubset:
    """Stretches of runs, in which one tick in `step` is looked at. Each frame found there is a *row*.

    `starts` are ticks of the timeline, and `lengths` count those that are looked at.
    """

    timeline: Timeline
    starts: np.ndarray
    lengths: np.ndarray
    step: int

    @classmethod
    def of(
        cls, data: Trajectories, width: int, step: int, lag: int = 1, system_of_run: np.ndarray | None = None
    ) -> "FrameSubset":
        """Whole runs if they fit, and else evenly spread stretches of them, each many times `lag` rows.

        Of several systems, each has the room that one alone would have.
        """
        first_ticks, spans = data.timeline.spans
        systems = np.zeros(len(data), int) if system_of_run is None else system_of_run
        stretches = (
            _stretches(first_ticks[systems == system], spans[systems == system], _room(width), step, lag)
            for system in np.unique(systems)
        )
        starts, lengths = map(np.concatenate, zip(*stretches))
        return cls(data.timeline, starts, lengths, step)

    @classmethod
    def of_all(cls, data: Trajectories, step: int = 1) -> "FrameSubset":
        first_ticks, spans = data.timeline.spans
        return cls(data.timeline, first_ticks, -(-spans // step), step)

    @property
    def stretches(self) -> np.ndarray:
        """The number of each row's stretch."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)[self._found >= 0]

    @cached_property
    def _found(self) -> np.ndarray:
        """The frame at each tick that is looked at, or -1."""
        ticks = np.repeat(self.starts, self.lengths) + self.step * _counting_up(self.lengths)
        return self.timeline.frames_at(ticks)

    @cached_property
    def frames(self) -> np.ndarray:
        """The number of each row's frame in the data."""
        return self._found[self._found >= 0]

    @cached_property
    def _left(self) -> np.ndarray:
        return np.repeat(self.lengths, self.lengths) - _counting_up(self.lengths)

    def pairs(self, shift: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have another `shift` steps later in the same stretch, and those others."""
        first = np.flatnonzero(self._left > shift)
        if len(self.frames) == len(self._found):
            return first, first + shift
        present = self._found >= 0
        first, row = first[present[first] & present[first + shift]], np.cumsum(present) - 1
        return row[first], row[first + shift]

    def supports(self, shift: int, pairs: int) -> bool:
        """Are there that many pairs that don't overlap, and do a fair part of the rows start one?"""
        apart, starting = ((self.lengths - 1) // shift).sum(), len(self.pairs(shift)[0])
        return bool(min(apart, starting) >= pairs and starting >= len(self.frames) / 10)

    def own_frames(self, frames: FrameStore) -> np.ndarray:
        """Those of the rows that this worker holds."""
        return self.frames[(frames.own_range.start <= self.frames) & (self.frames < frames.own_range.stop)]

    def own_chunks(self, frames: FrameStore, size: int) -> Iterator[np.ndarray]:
        own = self.own_frames(frames)
        return (frames.own_at(own[rows]) for rows in slices(0, len(own), size))


def _stretches(
    first_ticks: np.ndarray, spans: np.ndarray, room: int, step: int, lag: int
) -> tuple[np.ndarray, np.ndarray]:
    lengths = -(-spans // step)
    if lengths.sum() <= room:
        return first_ticks, lengths
    longest = max(room // _STRETCHES, _LAGS_IN_A_STRETCH * lag)
    pieces = -(-lengths // longest)
    run = np.repeat(np.arange(len(spans)), pieces)
    offset = longest * _counting_up(pieces)
    starts, sizes = first_ticks[run] + offset * step, np.minimum(lengths[run] - offset, longest)
    kept = np.linspace(0, len(run) - 1, max(1, len(run) * room // int(lengths.sum()))).astype(int)
    return starts[kept], sizes[kept]


def _counting_up(sizes: np.ndarray) -> np.ndarray:
    """0, 1, ... up to each size in turn."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)


@dataclass(frozen=True)
class SubsetFeatures:
    """The features of the selected frames. Wide ones have been multiplied by `axes`.

    Microstates whose features lie within `resolution` are merged. `touching` marks the rows in which a
    ligand touches its receptor.
    """

    subset: FrameSubset
    values: np.ndarray
    axes: np.ndarray | None = None
    resolution: float = 0.0
    touching: np.ndarray | None = None

    @classmethod
    def read(
        cls, frames: FrameStore, subset: FrameSubset, features_of: Callable[[np.ndarray], np.ndarray]
    ) -> "SubsetFeatures":
        width = features_of(frames[:1]).shape[1]
        size = int(np.clip(2**21 // width, 1, frames.chunk_frames))
        axes = None
        if width > _WIDEST:
            sample = frames.sample(max(_WIDEST, 2**23 // width))
            features = np.concatenate([features_of(sample[rows]) for rows in slices(0, len(sample), size)])
            axes = principal_axes(features, _REDUCED)
        rows = len(subset.own_frames(frames))
        values = np.empty((rows, width if axes is None else axes.shape[1]), np.float32)
        for k, features in enumerate(two_at_a_time(features_of, subset.own_chunks(frames, size))):
            values[k * size : (k + 1) * size] = features if axes is None else features @ axes
        return cls(subset, frames.workers.joined(values), axes)
