"""Collects every source, and makes checked runs of them: joined, brought to one interval, cut and thinned."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.errors import InputError, log, note, silenced, warn
from ..._common.time_units import is_time_unit
from ..._data import Displacement, FrameSpec, Trajectories, with_fuller_runs
from ..sources import Reading, Source, listing
from .cache import FrameCache, Scan
from .clock import COUNTED, TimeStep, doubt_about, parse_dt, settle_step
from .durations import Window, parse_lengths, require_countable, run_starts
from .joins import joined_runs
from .run import Run
from .series import Series, interleaved_series, labelled_series

_MOST_THINNING = 10  # of the coarsest run
_COMPARED = 200  # steps


class CommonInterval(NamedTuple):
    """A time step that all runs have. `factors` say, for each, how many of its steps make one."""

    step: TimeStep
    factors: list[int]


class RunCollector:
    """Makes runs as `reading` says: `start`, `add` each source, and then `finish`.

    Without `joins`, sources stay apart even if one continues another. `like` is a model's spec.
    """

    def __init__(self, reading: Reading, like: FrameSpec | None, *, joins: bool) -> None:
        dt, lengths = reading.get("dt"), reading.get("lengths")
        self._stride = int(reading.get("stride", 1))
        require_countable("--stride", self._stride, self._stride)
        self._dt = None if dt is None else parse_dt(dt)
        self._run_lengths = None if lengths is None else parse_lengths(lengths)
        self._window = Window.parse(reading.get("begin"), reading.get("end"))
        self._joins, self._like = joins, like
        self._doubts: dict[str, str] = {}
        self.biases: list[str] = []
        self.unit_assumed = False
        self._runs: list[Run] = []
        self._missing: dict[str, int] = {}
        self._file_lengths: dict[str, int] = {}

    def start(self, shape: tuple[int, ...]) -> None:
        self._is_molecule = len(shape) == 2
        self._cache = FrameCache(shape, self._stride, may_be_cut=self._window is not None)

    def add(self, source: Source) -> None:
        if self._run_lengths is not None and self._runs:
            raise InputError(f"--lengths cuts one file or array into runs, but {source.name} is a second")
        scan = self._cache.add(source, self._phase_at)
        self._file_lengths[source.name] = scan.count
        in_ps = scan.stamps if self._is_molecule and source.time_unit == "ps" else None
        if in_ps is not None and (doubt := doubt_about(in_ps, scan.steps)):
            self._doubts[source.name] = doubt
        if scan.biases:
            self.biases += sorted(scan.biases)
            warn(
                f"is from replica exchange ({listing(sorted(scan.biases))} changes), so its "
                "rates and populations are not physical. Its states can still be found",
                file=source.name,
            )
        for series in (several := self._series(source, scan)):
            clock = series.clock(self._dt)
            self._runs += series.runs(clock, self._stride, scan.phase if len(several) == 1 else 0)
            if len(clock.gaps) and (missing := int(clock.missing[series.bridged(clock)].sum())):
                self._missing[source.name] = self._missing.get(source.name, 0) + missing

    def _phase_at(self, stamp: float) -> int:
        """Return the first row to keep. A source that may continue the last run is thinned in step."""
        if not self._runs or (tick := self._runs[-1].tick_of(stamp)) is None:
            return 0
        return (self._runs[-1].phase - tick) % self._stride if 0 < tick <= self._runs[-1].span else 0

    def _series(self, source: Source, scan: Scan) -> list[Series]:
        stamps = scan.stamps if scan.stamps is not None and len(scan.stamps) == scan.count else None
        whole = Series(source.name, source, range(scan.count), stamps, np.array(scan.headers, np.int64))
        if self._run_lengths is not None:
            whole.told = run_starts(self._run_lengths, source.name, scan.count)
            return [whole]
        groups = labelled_series(np.concatenate(scan.labels)) if scan.labels else [whole.rows]
        if len(groups) == 1 and stamps is not None:
            groups = interleaved_series(source, stamps, self._dt)
        if len(groups) == 1:
            return [whole]
        note(f"holds {len(groups)} series, such as walkers. Each is read by itself.", file=source.name)
        several = []
        for k, rows in enumerate(groups):
            times = None if stamps is None else stamps[np.asarray(rows)]
            headers = np.setdiff1d(np.searchsorted(rows, whole.headers), [0, len(rows)])
            several.append(Series(f"{source.name} (series {k})", source, rows, times, headers))
        return several

    def finish(self, spec: FrameSpec) -> Trajectories:
        """Join, cut and thin the runs."""
        runs = joined_runs(self._runs, self._cache) if self._joins else self._runs
        common = common_interval(runs, self._dt, self._cache)
        data = self._made_of(runs, common, spec)
        return data if common is None else self._with_fuller_runs(data, runs)

    def _with_fuller_runs(self, data: Trajectories, runs: list[Run]) -> Trajectories:
        runs = [run for run in runs if len(run.thinned(self._stride))]
        saved = [run.thinned(self._stride) for run in runs]

        def read_only(numbers: list[int]) -> Trajectories:
            some = [runs[k] for k in numbers]
            return self._made_of(some, common_interval(some, self._dt, self._cache), data.spec)

        with silenced(), suppress(InputError):  # a frame that `data` leaves out may be damaged
            lengths, names = tuple(map(len, saved)), tuple(run.name for run in saved)
            as_saved = Trajectories(self._cache.store_of(saved), lengths, names, data.spec)
            return with_fuller_runs(data, as_saved, read_only)
        return data

    def _made_of(self, runs: list[Run], common: CommonInterval | None, spec: FrameSpec) -> Trajectories:
        factors = [1] * len(runs) if common is None else common.factors
        step = self._step(runs, common)
        recorded = runs[0].step if self._dt and common is None else None
        if recorded and recorded.unit != COUNTED and not step.agrees(recorded):
            spec = replace(spec, retimed=(recorded.value, recorded.unit, step.value, step.unit))
        if self._window is not None:
            runs = self._window.cut(runs, step, factors)
        strides = [self._stride * factor for factor in factors]
        thinned = [run.thinned(stride) for run, stride in zip(runs, strides)]
        stamps = [run.stamps_if_thinned(n) for run, n, left in zip(runs, strides, thinned) if len(left)]
        if not (runs := [run for run in thinned if len(run)]):
            raise InputError(f"--stride {self._stride} leaves no frame between --begin and --end")
        self._tell_of_gaps()
        starts = np.cumsum([0, *map(len, runs)]).tolist()
        gaps = [(start + frame, missing) for run, start in zip(runs, starts) for frame, missing in run.gaps()]
        return Trajectories(
            self._cache.store_of(runs),
            tuple(map(len, runs)),
            tuple(run.name for run in runs),
            spec,
            step.value,
            step.unit,
            self._stride,
            tuple(dict.fromkeys(self.biases)),
            tuple((source.name, rows) for run in runs for source, rows in run.parts()),
            tuple(gaps),
            "" if self._window is None else str(self._window),
            volumes=tuple(source.volume() for run in runs for source, _ in run.parts()),
            stamps=tuple(stamps),
            file_lengths=self._file_lengths,
        )

    def _step(self, runs: list[Run], common: CommonInterval | None) -> TimeStep:
        """Settle the time step. What is unknown or doubtful about it is said only before a model is made."""
        tell = self._like is None
        if tell and self._dt is None:
            for name, doubt in self._doubts.items():
                warn(f"{doubt}. Give the time between frames with --dt, or all times may be wrong", file=name)
        if common is not None and common.step.unit != COUNTED:
            return settle_step(None, [(runs[0].name, common.step)], self.unit_assumed, tell)
        if common is None:
            _compare_counters([(run.name, run.step) for run in runs if run.step and run.step.unit == COUNTED])
        steps = [
            (run.name, None if run.step is None or run.step.unit == COUNTED else run.step)
            for run in runs
            if run.span > 1 or run.step is not None
        ]
        doubted = {run.name for run in runs if run.segments[0].source.name in self._doubts}
        if self._like is not None and self._like.retimed is not None:
            wrong, true = TimeStep(*self._like.retimed[:2]), TimeStep(*self._like.retimed[2:])
            steps = [(name, true if step and wrong.agrees(step) else step) for name, step in steps]
        return settle_step(self._dt, steps, self.unit_assumed, tell, doubted)

    def _tell_of_gaps(self) -> None:
        if self._missing:
            name, *others = self._missing
            where = f"{name} and {len(others)} more" if others else name
            frames = "1 frame is" if (count := sum(self._missing.values())) == 1 else f"{count:,} frames are"
            advice = "If the stamps are only rounded, give the true step with --dt."
            log.info("%s: %s missing, by the stamps, so lagged pairs go by those. %s", where, frames, advice)


def _compare_counters(steps: list[tuple[str, TimeStep]]) -> None:
    for name, step in steps[1:]:
        first, expected = steps[0]
        if not expected.agrees(step):
            warn(
                f"its counter goes up by {step.value:g}, but that of {first} by {expected.value:g}. "
                "Their frames are taken as equally far apart; if they aren't, thin the finer file to match",
                file=name,
            )


def common_interval(runs: list[Run], given: TimeStep | None, cache: FrameCache) -> CommonInterval | None:
    """Find the shortest interval of all runs. None if they agree, have none, or --dt overrules them."""
    timed = [(run, run.step) for run in runs if run.step is not None]
    units = {"time" if is_time_unit(step.unit) else step.unit for _, step in timed}
    if len(units) != 1 or all(timed[0][1].agrees(step) for _, step in timed):
        return None
    if len(timed) < sum(run.span > 1 for run in runs):
        return None
    unit = timed[0][1].unit
    (finest, shortest), *_, (coarsest, longest) = sorted(timed, key=lambda each: each[1].in_unit(unit))
    for multiple in range(1, _MOST_THINNING + 1):
        common = longest.times(multiple)
        factors = [_factor(run.step or common, common) for run in runs]
        if all(factors):
            break
    else:
        return None
    if given is not None:
        is_recorded = any(given.agrees(step) for step in (shortest, longest, common))
        if units != {"time"} or not is_recorded or not _frames_differ(finest, coarsest, cache):
            return None
    apart = f"{common.value:g} counts" if unit == COUNTED else common
    note(
        f"is saved more often than {coarsest.name}, so all runs are read at a common "
        f"interval of {apart}. Lags count those frames.",
        file=finest.name,
    )
    return CommonInterval(common, factors)


def _factor(step: TimeStep, common: TimeStep) -> int:
    """Return how many steps make `common`, or zero if no whole number does."""
    factor = max(1, round(common.in_unit(step.unit) / step.value))
    return factor if common.agrees(step.times(factor)) else 0


def _frames_differ(finest: Run, coarsest: Run, cache: FrameCache) -> bool:
    """Tell whether the frames bear out the stamps, by moving clearly further in the coarser run."""
    fine, coarse = (cache.frames_of(run.between(0, _COMPARED)) for run in (finest, coarsest))
    distance = Displacement(np.concatenate([fine, coarse]))
    short, long = (np.log(distance(frames[:-1], frames[1:]) + 1e-300) for frames in (fine, coarse))
    noise = np.sqrt(short.var() / len(short) + long.var() / len(long))
    return bool(long.mean() - short.mean() > max(3 * noise, 0.05))
