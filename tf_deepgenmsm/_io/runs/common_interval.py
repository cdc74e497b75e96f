"""Runs that were saved at different intervals are read at the shortest that all of them have."""

from typing import NamedTuple

import numpy as np

from ..._common.errors import note
from ..._common.wording import PICOSECONDS
from ..frames import Displacement
from .cache import FrameCache
from .run import Run
from .time_step import COUNTED, TimeStep

_MOST_THINNING = 10  # of the coarsest run
_COMPARED = 200  # steps


class CommonInterval(NamedTuple):
    """`factors` say, for each run, how many of its steps make one `step`."""

    step: TimeStep
    factors: list[int]


def common_interval(runs: list[Run], given: TimeStep | None, cache: FrameCache) -> CommonInterval | None:
    """None if the runs agree already, have no interval in common, or the user's step overrules theirs."""
    timed = [(run, run.step) for run in runs if run.step is not None]
    units = {"time" if step.unit in PICOSECONDS else step.unit for _, step in timed}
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
        f"{finest.name}: is saved more often than {coarsest.name}, so all runs are read at a common "
        f"interval of {apart}. Lags count those frames."
    )
    return CommonInterval(common, factors)


def _factor(step: TimeStep, common: TimeStep) -> int:
    """Zero unless `common` is a whole number of steps."""
    factor = max(1, round(common.in_unit(step.unit) / step.value))
    return factor if common.agrees(step.times(factor)) else 0


def _frames_differ(finest: Run, coarsest: Run, cache: FrameCache) -> bool:
    """Whether the frames bear out the stamps, by moving clearly further in the coarser run."""
    fine, coarse = (cache.frames_of(run.between(0, _COMPARED)) for run in (finest, coarsest))
    distance = Displacement(np.concatenate([fine, coarse]))
    short, long = (np.log(distance(frames[:-1], frames[1:]) + 1e-300) for frames in (fine, coarse))
    noise = np.sqrt(short.var() / len(short) + long.var() / len(long))
    return bool(long.mean() - short.mean() > max(3 * noise, 0.05))
