"""The options of an exploration that are amounts, checked and turned into frames."""

import math

from ..._common.errors import InputError
from ..._common.wording import PICOSECONDS
from ..._io import number_and_unit

_SHORTEST_INTERVAL = 0.1  # ps, in which a small molecule has hardly begun to slide off a barrier
_MOST_FRAMES = 200_000
FEWEST_FRAMES = 20


def picoseconds(option: str, time: str | float) -> float:
    value, unit = number_and_unit(time, "")
    if unit not in PICOSECONDS or not 0 < value < math.inf:
        raise InputError(
            f"{option}: expected a positive time with its unit, such as 10ns or 0.5ps; got {time!r}"
        )
    return value * PICOSECONDS[unit]


def default_interval(budget: str | float) -> float:
    """In ps: a round number, at which the budget makes at most 200,000 frames."""
    least = picoseconds("--budget", budget) / _MOST_FRAMES * (1 - 1e-9)
    rungs = (round(rung * _SHORTEST_INTERVAL * 10**decade, 6) for decade in range(30) for rung in (1, 2, 5))
    return next(interval for interval in rungs if interval >= least)


def budget_in_frames(budget: str | float, interval: float | None, *, may_be_frames: bool) -> int:
    """`interval` is in ps, or None if the frames have no time."""
    value, unit = number_and_unit(budget, "frames" if may_be_frames else "")
    if unit == "frames" and 0 < value < math.inf:
        frames = value
    elif interval is None:
        raise InputError(
            f"the budget must be a number of frames, unless there is an interval; got {budget!r}"
        )
    else:
        frames = picoseconds("--budget", budget) / interval
    if frames < FEWEST_FRAMES * (1 - 1e-9):
        raise InputError(
            f"--budget {budget} makes under {FEWEST_FRAMES} frames; give more, or a shorter --interval"
        )
    return int(frames + 1e-6)


def relative_precision(precision: str | float | None) -> float | None:
    if precision is None:
        return None
    text = str(precision).strip()
    value, unit = number_and_unit(text.removesuffix("%"), "")
    value /= 100 if text.endswith("%") else 1
    if unit or not 0 < value <= 1:
        raise InputError(f"--precision: expected a share up to 100%, such as 20% or 0.2; got {precision!r}")
    return value
