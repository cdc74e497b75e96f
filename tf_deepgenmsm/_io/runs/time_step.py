"""The time step: the user's, and one for all sources."""

import math
import numbers
import re
from typing import NamedTuple

from ..._common.errors import InputError, log, warn
from ..._common.wording import PICOSECONDS

UNSTATED = "time units"
COUNTED = "rows"  # a counter shows where runs break, but gives no time step


class TimeStep(NamedTuple):
    """A time step, known to within `error`."""

    value: float
    unit: str
    error: float = 0.0

    def __str__(self) -> str:
        return f"{self.value:g} {self.unit}"

    def in_unit(self, unit: str) -> float:
        """The bare number, if either unit is unknown."""
        known = self.unit in PICOSECONDS and unit in PICOSECONDS
        return self.value * PICOSECONDS[self.unit] / PICOSECONDS[unit] if known else self.value

    def times(self, factor: int) -> "TimeStep":
        return TimeStep(float(f"{factor * self.value:.12g}"), self.unit, factor * self.error)

    def agrees(self, other: "TimeStep") -> bool:
        scale = other.in_unit(self.unit) / other.value
        return abs(self.value - scale * other.value) <= 1e-3 * self.value + self.error + scale * other.error


def number_and_unit(time: str | float, default_unit: str) -> tuple[float, str]:
    """NaN if it is neither a number, nor text such as "2 ps"."""
    if isinstance(time, numbers.Real) and not isinstance(time, bool):
        return float(time), default_unit
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\w*)\s*", str(time).lower())
    return (float(match[1]), match[2] or default_unit) if match else (math.nan, default_unit)


def parse_dt(dt: str | float) -> TimeStep:
    value, unit = number_and_unit(dt, "ps")
    if unit not in PICOSECONDS or not 0 < value < math.inf:
        raise InputError(
            f"--dt: expected a positive time in fs, ps, ns, us, ms or s, such as 2ps; got {dt!r}"
        )
    return TimeStep(value, unit)


def settle_step(
    given: TimeStep | None, found: list[tuple[str, TimeStep | None]], assumed: bool, tell: bool
) -> TimeStep:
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
                untimed = next((other for other, own in found if own is None), None)
                why = f"{untimed} has none" if untimed else "no interval up to ten times that suits all runs"
                raise InputError(
                    f"{both}, and {why}; thin them to match, or give --dt if the stamps are wrong"
                )
            warn(f"{both}; using --dt {given} for both")
            break
    if given is not None:
        return given
    if not timed or len(timed) < len(found):
        for name in [name for name, step in found if step is None][: int(tell)]:
            log.info("%s records no time step, so times are in frames. Give --dt to set one.", name)
        return TimeStep(1.0, "frames")
    name, step = min(timed, key=lambda item: item[1].error / item[1].value)
    if tell and (assumed or step.unit == UNSTATED):
        log.info("%s states no unit of time; the step is taken as %s. Give --dt to set it.", name, step)
    return step
