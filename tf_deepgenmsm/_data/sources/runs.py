"""Gathers the chunks of every source into checked, thinned runs."""

from collections.abc import Callable, Iterable

import numpy as np

from ..._errors import InputError, warn
from ..frames import FrameStore
from .source import Chunk
from .timing import COUNTED, Clock, Step


def _fits_float32(frames: np.ndarray) -> bool:
    if np.can_cast(frames.dtype, np.float32):
        return True
    with np.errstate(over="ignore"):
        return bool((frames.astype(np.float32) == frames).all())


class Runs:
    """The runs read so far. The store widens to float64 when features first need it."""

    def __init__(self, shape: tuple[int, ...], stride: int, dt_given: bool) -> None:
        self.frames = FrameStore(shape)
        self.lengths: list[int] = []
        self.names: list[str] = []
        self.origins: list[tuple[str, int]] = []
        self.steps: list[tuple[str, Step | None]] = []
        self.unit_assumed = False
        self._stride, self._dt_given = stride, dt_given

    def add(
        self,
        name: str,
        chunks: Iterable[Chunk],
        label: Callable[[int], str],
        time_unit: str = "ps",
        finish: Callable[[np.ndarray, np.ndarray | None, range], np.ndarray] | None = None,
    ) -> None:
        """Add one source. `label` names a column or atom, and `finish` makes molecules whole."""
        clock, count, restarts = Clock(), 0, []
        for chunk in chunks:
            _check_finite(name, chunk, count, label)
            if chunk.restart and count:
                restarts.append(count)
            if chunk.times is not None:
                clock.append(chunk.times)
            kept = slice(-count % self._stride, None, self._stride)
            numbers = range(count, count + len(chunk.frames))[kept]
            count += len(chunk.frames)
            if len(frames := chunk.frames[kept]):
                boxes = None if chunk.boxes is None else chunk.boxes[kept]
                self._append(finish(frames, boxes, numbers) if finish else frames)
        if not count:
            raise InputError(f"{name}: holds no frames")
        step, jumps = clock.analyse(time_unit) if len(clock) == count else Clock().analyse(time_unit)
        what = "the row counter" if time_unit == COUNTED else "time"
        if len(jumps) > max(5, count // 4):
            if not self._dt_given:
                raise InputError(
                    f"{name}: {what} advances unevenly, first at frame {jumps[0]}; "
                    "if the frames are evenly spaced, give --dt"
                )
            step, jumps = None, jumps[:0]
        if count > 1:
            self.steps.append((name, None if time_unit == COUNTED else step))
        breaks = sorted({*restarts, *jumps.tolist()})
        if breaks:
            at = breaks[0]
            cause = "the header is repeated"
            if at in jumps:
                cause = f"{what} goes from {clock.stamp(at - 1):.10g} to {clock.stamp(at):.10g}"
            warn(f"{name}: {cause} at frame {at}; read as {len(breaks) + 1} runs with no pair across")
        for start, stop in zip([0, *breaks], [*breaks, count]):
            if numbers := range(start + -start % self._stride, stop, self._stride):
                self.lengths.append(len(numbers))
                self.origins.append((name, numbers[0]))
                self.names.append(f"{name} (frames {start} to {stop - 1})" if breaks else name)

    def _append(self, frames: np.ndarray) -> None:
        if self.frames.dtype == np.float32 and frames.ndim == 2 and not _fits_float32(frames):
            self.frames = self.frames.map(lambda chunk: chunk.astype(np.float64))
        self.frames.append(frames)


def _check_finite(name: str, chunk: Chunk, first: int, label: Callable[[int], str]) -> None:
    for values in (chunk.frames, chunk.times):
        if values is None or values.dtype.kind != "f" or np.isfinite(values).all():
            continue
        place = tuple(np.argwhere(~np.isfinite(values))[0])
        line = "" if chunk.lines is None else f" (line {chunk.lines[place[0]]})"
        what = label(int(place[1])) if len(place) > 1 else "the time"
        value = "NaN" if np.isnan(values[place]) else "infinite"
        raise InputError(f"{name}: frame {first + place[0]}{line}, {what} is {value}")
