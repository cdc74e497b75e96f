"""Options that take a time such as "10ps", or numbers of frames: lags, `--begin`, `--end` and `--lengths`."""

import math
import numbers
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._common.errors import InputError, warn
from ..._common.time_units import converted, is_time_unit
from ..._common.wording import exact_duration
from ..._data import Trajectories
from ..sources import Lengths, check_readable, numbered_lines, to_number
from .clock import TimeStep, number_and_unit
from .run import Run

_MOST_FRAMES = 1e18  # what 64 bits can count
_WHOLE = 1e-3  # of an interval: time stamps in files are no more exact
_MOST_ROUNDING = 0.1  # of one interval, or any count over 500 would pass for whole
_FRAMES = ("frame", "frames")
_LISTED = re.compile(r"[\d,\s]+")


def in_frames(name: str, time: float | str, step: TimeStep) -> float:
    """Return the option `name` as a number of frames that lie `step` apart."""
    value, unit = number_and_unit(time, "frames")
    if not 0 < value < math.inf or not (unit == "frames" or is_time_unit(unit)):
        raise InputError(
            f"{name}: expected a positive time such as 10ps, or a number of frames; got {time!r}"
        )
    frames = _in_frames(name, value, unit, step)
    require_countable(name, frames, time)
    return frames


def _in_frames(name: str, value: float, unit: str, step: TimeStep) -> float:
    if unit == "frames":
        return value
    if not is_time_unit(step.unit):
        raise InputError(
            f"{name}: the input has no unit of time, as its time step is unknown. Give a number of frames, "
            f"or read the input with --dt; got '{value:g}{unit}'"
        )
    require_countable(name, frames := converted(value, unit, step.unit) / step.value, f"{value:g}{unit}")
    return frames


def require_countable(name: str, frames: float, given: object) -> None:
    if frames >= _MOST_FRAMES:
        raise InputError(f"{name}: must be less than {_MOST_FRAMES:.0e} frames of the input; got {given!r}")


def is_whole(count: float) -> bool:
    return abs(count - round(count)) < min(_WHOLE * count, _MOST_ROUNDING)


def whole_frames(name: str, time: float | str, step: TimeStep) -> int:
    if not is_whole(exact := in_frames(name, time, step)):
        interval = exact_duration(step.value, step.unit)
        raise InputError(f"{name} must be a whole multiple of the input's interval, {interval}; got {time!r}")
    return round(exact)


def lag_in_frames(lag: int | str, data: Trajectories) -> int:
    """Return a lag that is text as a number of frames of the input, and any other as it is."""
    if isinstance(lag, str):
        return whole_frames("the lag", lag, TimeStep(data.dt, data.time_unit))
    if isinstance(lag, int):
        require_countable("the lag", lag, lag)
    return lag


@dataclass(frozen=True)
class Window:
    """The part of each run to keep: two ends, each a number and its unit, counted from the run's start."""

    begin: tuple[float, str] | None
    end: tuple[float, str] | None

    @classmethod
    def parse(cls, begin: str | float | None, end: str | float | None) -> "Window | None":
        ends = _parsed("--begin", begin), _parsed("--end", end)
        return cls(*ends) if any(ends) else None

    def __str__(self) -> str:
        ends = {"--begin": self.begin, "--end": self.end}
        given = (f"{name} {end[0]:.12g}{end[1].replace('frames', '')}" for name, end in ends.items() if end)
        return " ".join(given)

    def ticks(self, step: TimeStep) -> tuple[int, int | None]:
        """Return the first and the last frame to keep, if frames lie `step` apart."""
        first = math.ceil(_in_frames("--begin", *self.begin, step) - 1e-6) if self.begin else 0
        last = math.floor(_in_frames("--end", *self.end, step) + 1e-6) if self.end else None
        if last is not None and last < first:
            raise InputError(f"{self}: no frame lies between them")
        return first, last

    def cut(self, runs: list[Run], step: TimeStep, factors: list[int]) -> list[Run]:
        """Cut the runs, perhaps to nothing. The `step` between frames is `factors` ticks of each run."""
        first, last = self.ticks(step)
        cut = []
        for run, factor in zip(runs, factors):
            stop = None if last is None else last * factor + 1
            cut.append(replace(run, phase=first * factor).between(first * factor, stop))
        if not any(map(len, cut)):
            longest, factor = max(zip(runs, factors), key=lambda each: each[0].span / each[1])
            length = exact_duration((longest.span - 1) // factor * step.value, step.unit)
            raise InputError(
                f"{self}: leaves no frame; the longest run, {longest.name}, ends {length} after its start"
            )
        for run in (run for run in cut if not len(run)):
            warn(f"has no frame within {self}, and was left out", file=run.name)
        return cut


def _parsed(option: str, time: str | float | None) -> tuple[float, str] | None:
    if time is None:
        return None
    value, unit = number_and_unit(time, "frames")
    if not 0 <= value < math.inf or not (is_time_unit(unit) or (unit in _FRAMES and value.is_integer())):
        raise InputError(
            f"{option}: expected a time such as 400ps, or a whole number of frames; got {time!r}"
        )
    return value, "frames" if unit in _FRAMES else unit


def parse_lengths(lengths: Lengths) -> tuple[int, ...]:
    """Return the lengths of the runs in one concatenated file. A single one is that of every run."""
    if isinstance(lengths, str) and _LISTED.fullmatch(lengths) and not os.path.isfile(lengths):
        values = [int(word) for word in lengths.replace(",", " ").split()]
    elif isinstance(lengths, str | os.PathLike):
        values = _from_file(Path(lengths).expanduser())
    else:
        values = np.ravel(np.asarray(lengths, object)).tolist()
    if not values or not all(isinstance(n, numbers.Real) and n >= 1 and n % 1 == 0 for n in values):
        raise InputError(f"--lengths: expected whole numbers from 1, or a file of them; got {lengths!r}")
    return tuple(map(int, values))


def run_starts(lengths: tuple[int, ...], name: str, count: int) -> np.ndarray:
    """Return the frames that begin a run, but for the first."""
    if len(lengths) == 1:
        if count % lengths[0]:
            raise InputError(f"{name}: its {count:,} frames don't make whole runs of {lengths[0]:,}")
        return np.arange(lengths[0], count, lengths[0])
    if sum(lengths) != count:
        hint = "; give each run's length, not where it ends" if lengths[-1] == count else ""
        raise InputError(f"{name}: has {count:,} frames, but --lengths adds up to {sum(lengths):,}{hint}")
    return np.cumsum(lengths[:-1])


def _from_file(path: Path) -> list[int]:
    check_readable(path)
    values = []
    for number, line in numbered_lines(path):
        for word in re.findall(r'[^\s;"]+', line.partition("#")[0].strip().rstrip(",")):
            value = to_number(word)
            if value is None or value < 1 or not value.is_integer():
                raise InputError(
                    f"{path}: line {number}: expected a run's number of frames; got {word[:40]!r}"
                )
            values.append(int(value))
    return values
