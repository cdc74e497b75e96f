"""Gathers the chunks of every source into checked, thinned runs."""

from dataclasses import dataclass, field

import numpy as np

from ..._common.errors import InputError, log, note, silenced, warn
from ..frames import FrameStore
from ..sources import Chunk, Source
from .cutting import Run, Series
from .lengths import RunLengths
from .time_step import COUNTED, TimeStep
from .walkers import FrameNumbers, interleaved_series, labelled_series


def _fits_float32(frames: np.ndarray) -> bool:
    if np.can_cast(frames.dtype, np.float32):
        return True
    with np.errstate(over="ignore"):
        return bool((frames.astype(np.float32) == frames).all())


@dataclass
class _Scan:
    """What one pass over a source finds, besides its frames."""

    count: int = 0
    stamps: FrameStore | None = None
    headers: list[int] = field(default_factory=list)
    labels: list[np.ndarray] = field(default_factory=list)

    def add(self, chunk: Chunk) -> None:
        if chunk.restart and self.count:
            self.headers.append(self.count)
        if chunk.times is not None:
            if self.stamps is None:
                self.stamps = FrameStore((), np.float64)
            self.stamps.append(chunk.times)
        if chunk.series is not None:
            self.labels.append(chunk.series)
        self.count += len(chunk.frames)


class RunCollector:
    """The runs read so far. The store widens to float64 when features first need it."""

    def __init__(
        self, shape: tuple[int, ...], stride: int, dt: TimeStep | None, run_lengths: RunLengths | None
    ) -> None:
        self.frames = FrameStore(shape)
        self.lengths: list[int] = []
        self.names: list[str] = []
        self.origins: list[tuple[str, FrameNumbers]] = []
        self.gaps: list[tuple[int, int]] = []
        self.steps: list[tuple[str, TimeStep | None]] = []
        self.biases: list[str] = []
        self.unit_assumed = False
        self._stride, self._dt, self._run_lengths = stride, dt, run_lengths
        self._missing: dict[str, int] = {}
        self._counter: tuple[str, TimeStep] | None = None

    def add(self, source: Source) -> None:
        """Frames are thinned as they come. If the stamps then call for other frames, it is read again."""
        if self._run_lengths is not None and self.lengths:
            raise InputError(f"--lengths cuts one file or array into runs, but {source.name} is a second")
        first = len(self.frames)
        series = self._series(source, self._scan(source))
        runs = [run for each in series for run in self._runs_of(each)]
        if len(series) > 1 or (self._stride > 1 and source.name in self._missing):
            self.frames.truncate(first)
            self._read_again(source, np.concatenate([run.rows for run in runs]))
        for run in runs:
            self.lengths.append(len(run.rows))
            self.names.append(run.name)
            self.origins.append((source.name, run.rows))
            self.gaps += [(first + frame, missing) for frame, missing in run.gaps.tolist()]
            first += len(run.rows)

    def tell_of_gaps(self) -> None:
        if self._missing:
            name, *others = self._missing
            where = f"{name} and {len(others)} more" if others else name
            count = sum(self._missing.values())
            log.info(
                "%s: %s missing, by the stamps, so lagged pairs go by those. If the stamps are only rounded, "
                "give the true step with --dt.",
                where,
                "1 frame is" if count == 1 else f"{count:,} frames are",
            )

    def _scan(self, source: Source) -> _Scan:
        scan = _Scan()
        for chunk in source.read():
            _check_finite(source, chunk, scan.count)
            kept = np.arange(-scan.count % self._stride, len(chunk.frames), self._stride)
            if len(kept):
                self._append(source.finished(chunk, kept, scan.count))
            scan.add(chunk)
        if not scan.count:
            raise InputError(f"{source.name}: holds no frames")
        return scan

    def _series(self, source: Source, scan: _Scan) -> list[Series]:
        stamps = scan.stamps if scan.stamps is not None and len(scan.stamps) == scan.count else None
        whole = Series(source.name, source, range(scan.count), stamps, np.array(scan.headers, np.int64))
        if self._run_lengths is not None:
            whole.told = self._run_lengths.starts(source.name, scan.count)
            return [whole]
        groups = labelled_series(np.concatenate(scan.labels)) if scan.labels else [whole.rows]
        if len(groups) == 1 and stamps is not None:
            groups = interleaved_series(source, stamps, self._dt)
        if len(groups) == 1:
            return [whole]
        note(f"{source.name}: holds {len(groups)} series, such as walkers. Each is read by itself.")
        return [
            Series(
                f"{source.name} (series {k})",
                source,
                rows,
                None if stamps is None else stamps[np.asarray(rows)],
                np.setdiff1d(np.searchsorted(rows, whole.headers), [0, len(rows)]),
            )
            for k, rows in enumerate(groups)
        ]

    def _runs_of(self, series: Series) -> list[Run]:
        clock, source = series.clock(self._dt), series.source
        runs = series.runs(clock, self._stride)
        if len(series.rows) > 1:
            self.steps.append((series.name, None if source.time_unit == COUNTED else clock.step))
        if source.time_unit == COUNTED and clock.step is not None:
            self._compare_counters(source.name, clock.step)
        if missing := int(clock.missing[series.bridged(clock)].sum()):
            self._missing[source.name] = self._missing.get(source.name, 0) + missing
        return runs

    def _compare_counters(self, name: str, step: TimeStep) -> None:
        first, expected = self._counter = self._counter or (name, step)
        if not expected.agrees(step):
            warn(
                f"{name}: its counter goes up by {step.value:g}, but that of {first} by {expected.value:g}. "
                "Their frames are taken as equally far apart; if they aren't, thin the finer file to match"
            )

    def _read_again(self, source: Source, rows: np.ndarray) -> None:
        wanted, found, count = np.sort(rows), FrameStore(self.frames.shape, np.float64), 0
        with silenced():
            for chunk in source.read():
                kept = wanted[slice(*np.searchsorted(wanted, [count, count + len(chunk.frames)]))] - count
                if len(kept):
                    found.append(source.finished(chunk, kept, count))
                count += len(chunk.frames)
        if len(found) != len(wanted):
            raise InputError(f"{source.name}: changed while it was being read")
        for start in range(0, len(rows), found.chunk_frames):
            self._append(found[np.searchsorted(wanted, rows[start : start + found.chunk_frames])])

    def _append(self, frames: np.ndarray) -> None:
        if self.frames.dtype == np.float32 and frames.ndim == 2 and not _fits_float32(frames):
            self.frames = self.frames.map(lambda chunk: chunk.astype(np.float64))
        self.frames.append(frames)


def _check_finite(source: Source, chunk: Chunk, first: int) -> None:
    for values in (chunk.frames, chunk.times):
        if values is None or values.dtype.kind != "f" or np.isfinite(values).all():
            continue
        place = tuple(np.argwhere(~np.isfinite(values))[0])
        line = "" if chunk.lines is None else f" (line {chunk.lines[place[0]]})"
        what = source.label(int(place[1])) if len(place) > 1 else "the time"
        value = "NaN" if np.isnan(values[place]) else "infinite"
        raise InputError(f"{source.name}: frame {first + place[0]}{line}, {what} is {value}")
