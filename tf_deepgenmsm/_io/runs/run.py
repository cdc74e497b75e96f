"""A run as rows of its sources. Joining, cutting and thinning change only these numbers, and no frame."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..sources import Source
from .clock import COUNTED, TimeStep

FrameNumbers = range | np.ndarray  # in a source


def as_array(rows: FrameNumbers, dtype: type = np.int64) -> np.ndarray:
    """Spell a range out, far faster than `np.asarray` does."""
    return np.arange(rows.start, rows.stop, rows.step, dtype=dtype) if isinstance(rows, range) else rows


class Segment(NamedTuple):
    """Rows of one source with no frame missing between them. The first lies at `tick` of its run."""

    source: Source
    rows: FrameNumbers
    tick: int


@dataclass(frozen=True, eq=False)
class Run:
    """The frames of one continuous simulation. A tick is one `step` of time.

    Attributes:
        start: the stamp at tick 0, in the unit of `step`.
        phase: thinning keeps this tick, and those a whole number of strides from it.
    """

    name: str
    segments: tuple[Segment, ...]
    step: TimeStep | None
    start: float | None
    phase: int

    @property
    def span(self) -> int:
        """Its length in ticks, with the missing frames."""
        return self.segments[-1].tick + len(self.segments[-1].rows) if self.segments else 0

    def __len__(self) -> int:
        return sum(len(segment.rows) for segment in self.segments)

    def tick_of(self, stamp: float) -> int | None:
        """Return the tick of a stamp, or None if it lies between two or the run has no stamps."""
        if self.step is None or self.start is None:
            return None
        ticks = (stamp - self.start) / self.step.value
        return round(ticks) if abs(ticks - round(ticks)) < 0.25 else None

    def between(self, first: int, stop: int | None = None) -> "Run":
        """Keep the frames from tick `first` to just before `stop`, with their ticks unchanged."""
        cut = []
        for source, rows, tick in self.segments:
            skipped = max(first - tick, 0)
            cut.append(Segment(source, rows[skipped : stop and max(stop - tick, 0)], tick + skipped))
        return replace(self, segments=tuple(segment for segment in cut if len(segment.rows)))

    def thinned(self, stride: int) -> "Run":
        """Keep one tick in `stride`, which is then the unit of the ticks."""
        kept = []
        for source, rows, tick in self.segments:
            skipped = (self.phase - tick) % stride
            kept.append(Segment(source, rows[skipped::stride], (tick + skipped) // stride))
        return replace(self, segments=tuple(segment for segment in kept if len(segment.rows)))

    def stamps_if_thinned(self, stride: int) -> tuple[float, float] | None:
        """Return the time of the first frame that `thinned` keeps, and the step, in ps if possible."""
        if self.step is None or self.start is None or self.step.unit == COUNTED:
            return None
        tick = self.thinned(stride).segments[0].tick * stride + self.phase % stride
        scale = self.step.in_unit("ps") / self.step.value
        return scale * (self.start + tick * self.step.value), scale * stride * self.step.value

    def followed_by(self, other: "Run", tick: int) -> "Run":
        """Append `other`, which starts at `tick`. Frames that both hold count once."""
        added = other.between(self.span - tick).segments
        shifted = (segment._replace(tick=segment.tick + tick) for segment in added)
        return replace(self, segments=(*self.segments, *shifted))

    def gaps(self) -> Iterator[tuple[int, int]]:
        """Yield each frame that follows a gap, and how many are missing before it."""
        frame = 0
        for before, after in itertools.pairwise(self.segments):
            frame += len(before.rows)
            if missing := after.tick - before.tick - len(before.rows):
                yield frame, missing

    def parts(self) -> list[tuple[Source, FrameNumbers]]:
        """Return the rows of each source in turn."""
        parts = []
        for source, segments in itertools.groupby(self.segments, lambda segment: segment.source):
            rows = [segment.rows for segment in segments]
            parts.append((source, rows[0] if len(rows) == 1 else np.concatenate(rows)))
        return parts
