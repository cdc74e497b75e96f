"""The time step, and the places where a file's clock jumps."""

import math
import numbers
import re
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, log, warn
from ..._wording import PICOSECONDS
from ..frames import FrameStore

UNSTATED = "time units"
COUNTED = "rows"  # a counter shows where runs break, but gives no time step


class Step(NamedTuple):
    """A time step, known to within `error`."""

    value: float
    unit: str
    error: float = 0.0

    def __str__(self) -> str:
        return f"{self.value:g} {self.unit}"

    def agrees(self, other: "Step") -> bool:
        known = self.unit in PICOSECONDS and other.unit in PICOSECONDS
        scale = PICOSECONDS[other.unit] / PICOSECONDS[self.unit] if known else 1.0
        return abs(self.value - scale * other.value) <= 1e-3 * self.value + self.error + scale * other.error


def parse_dt(dt: str | float) -> Step:
    value, unit = math.nan, "ps"
    if isinstance(dt, numbers.Real) and not isinstance(dt, bool):
        value = float(dt)
    elif match := re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\w*)\s*", str(dt).lower()):
        value, unit = float(match[1]), match[2] or "ps"
    if unit not in PICOSECONDS or not 0 < value < math.inf:
        raise InputError(
            f"--dt: expected a positive time in fs, ps, ns, us, ms or s, such as 2ps; got {dt!r}"
        )
    return Step(value, unit)


def _shortest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of `value`."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(candidate for candidate in candidates if abs(candidate - value) <= error)


class Clock:
    """The time stamps of one source.

    Stamps in single precision get coarse as they grow: past 2 µs they are 0.25 ps apart. So a step
    counts as a jump only beyond that rounding, and the time step is a mean over the regular steps.
    """

    def __init__(self) -> None:
        self._stamps: FrameStore | None = None

    def append(self, times: np.ndarray) -> None:
        if self._stamps is None:
            self._stamps = FrameStore((), np.float32 if times.dtype == np.float32 else np.float64)
        self._stamps.append(times)

    def __len__(self) -> int:
        return 0 if self._stamps is None else len(self._stamps)

    def stamp(self, frame: int) -> float:
        assert self._stamps is not None
        return float(self._stamps[frame : frame + 1][0])

    def analyse(self, unit: str) -> tuple[Step | None, np.ndarray]:
        """The time step, and the frames that follow a jump. No step means that time never advances."""
        stamps, jumps = self._stamps, [np.zeros(0, np.int64)]
        if stamps is None or len(stamps) < 2:
            return None, jumps[0]
        typical, span, count, error = 0.0, 0.0, 0, 0.0
        for start in range(0, len(stamps) - 1, stamps.chunk_frames):
            times = stamps[start : start + stamps.chunk_frames + 1]
            steps = np.diff(times.astype(np.float64))
            rounding = np.spacing(np.maximum(np.abs(times[1:]), np.abs(times[:-1])))
            if not typical:
                forward = np.sort(steps[steps > 0])
                if not len(forward):
                    return None, jumps[0]
                typical = forward[(len(forward) - 1) // 2]
            regular = np.abs(steps - typical) <= np.maximum(0.55 * typical, 2 * rounding)
            jumps.append(start + 1 + np.flatnonzero(~regular))
            span, count = span + steps[regular].sum(), count + int(regular.sum())
            if regular.any():
                jitter = max(rounding[regular].max(), np.ptp(steps[regular]))
                error = max(error, float(jitter))
        found = np.concatenate(jumps)
        value = float(span / count)
        error = min(error * (1 + len(found)) / count + 1e-9 * value, 0.25 * value)
        return Step(_shortest(value, error), unit, error), found


def settle_step(given: Step | None, found: list[tuple[str, Step | None]], assumed: bool, tell: bool) -> Step:
    """One time step for all sources, from the user's and from what each source records."""
    timed = [(name, step) for name, step in found if step is not None]
    if given is not None:
        for name, step in timed:
            if step.unit in PICOSECONDS and not assumed and not given.agrees(step):
                warn(f"{name}: records a time step of {step}; using --dt {given} instead")
                return given
    for name, step in timed[1:]:
        if not timed[0][1].agrees(step):
            both = f"{timed[0][0]} has a time step of {timed[0][1]}, but {name} has {step}"
            if given is None:
                raise InputError(f"{both}; thin the finer one to match, or give --dt if the stamps are wrong")
            warn(f"{both}; using --dt {given} for both")
            break
    if given is not None:
        return given
    if not timed or len(timed) < len(found):
        for name in [name for name, step in found if step is None][: int(tell)]:
            log.info("%s records no time step, so times are in frames. Give --dt to set one.", name)
        return Step(1.0, "frames")
    name, step = min(timed, key=lambda item: item[1].error / item[1].value)
    if tell and (assumed or step.unit == UNSTATED):
        log.info("%s states no unit of time; the step is taken as %s. Give --dt to set it.", name, step)
    return step
