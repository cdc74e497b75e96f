"""Joining the parts of a continued run, which their stamps and their frames must show.

The frames of numbered files, such as the generations of Folding@home, are often too far apart to prove a
join. But where names and stamps both follow on, the frames need only not deny it.
"""

import os
import re
from dataclasses import replace

import numpy as np

from ..._common.errors import note
from ..._data import Displacement
from .cache import EDGE, FrameCache
from .run import Run

_SAME = 0.1  # of the usual step: nearer frames are one, written twice
_LONGEST_SEAM = 1.2  # times the longest of the steps beside it
_BY_CHANCE = 0.006  # the share of unrelated frames that may lie as near as those at a seam
_LONG_STEPS = 0.1  # the share of steps that are called long
_LEVEL = 0.001  # of the test of whether more seams than that are long

Name = tuple[tuple[str, ...], tuple[int, ...]]  # its words, and the numbers between them


def joined_runs(runs: list[Run], cache: FrameCache) -> list[Run]:
    """Join runs whose stamps, with their frames or names, show that one continues another."""
    stamped = [k for k, run in enumerate(runs) if run.start is not None]
    starts = np.array([run.start for run in runs], float)
    ends = np.array([_stamp_after(run) for run in runs])
    joined, parts = dict(enumerate(runs)), {k: [k] for k in range(len(runs))}
    earliest = starts[stamped].min(initial=np.inf)
    sequels = _numbered_sequels(runs, cache)
    for k in sorted((k for k in stamped if starts[k] > earliest), key=lambda k: starts[k]):
        reaching = np.flatnonzero((starts < starts[k]) & (starts[k] < ends)).tolist()
        named = [other for other in reaching if parts[other][-1] == sequels.get(k)]
        for before in named or sorted(reaching, key=lambda other: abs(parts[other][-1] - k)):
            is_in_order = len(reaching) == 1 or parts[before][-1] == k - 1
            rivals = [joined[other] for other in reaching if other != before] if is_in_order else None
            tick = joined[before].span if named else _seam(joined[before], runs[k], cache, rivals)
            if tick is not None:
                joined[before] = joined[before].followed_by(joined.pop(k), tick)
                ends[before], ends[k] = _stamp_after(joined[before]), np.nan
                parts[before] += parts.pop(k)
                break
    for k, members in parts.items():
        if len(members) > 1:
            joined[k] = replace(joined[k], name=f"{runs[members[0]].name} to {runs[members[-1]].name}")
            message = f"{len(members)} parts are read as one run, since each continues the one before."
            note(message, file=joined[k].name)
    return list(joined.values())


def _stamp_after(run: Run) -> float:
    """Return a time a little after the stamp that would follow the run's last."""
    return np.nan if run.start is None or run.step is None else run.start + (run.span + 0.5) * run.step.value


def _first_tick(before: Run, after: Run) -> int | None:
    """Return the tick of `before` at which `after` starts, if that is of another file, with the same step."""
    if before.step is None or after.start is None or before.segments[-1].source is after.segments[0].source:
        return None
    step = after.step or before.step
    return before.tick_of(after.start) if step.unit == before.step.unit and before.step.agrees(step) else None


def _seam(before: Run, after: Run, cache: FrameCache, rivals: list[Run] | None) -> int | None:
    """Find the tick of `before` at which `after` takes over, if it does.

    A repeated frame proves that. Without one, `before` must end nearer than any of its `rivals` in time.
    They are None if the order of the files speaks for another.
    """
    tick = _first_tick(before, after)
    if tick is None or tick + after.span <= before.span or (tick == before.span and rivals is None):
        return None
    tail, head = cache.frames_of(before.between(before.span - EDGE)), cache.frames_of(after.between(0, EDGE))
    far = [
        cache.sample_of(before.between(0, before.span - before.span // 4)),
        cache.sample_of(after.between(after.span // 4)),
    ]
    distance = Displacement(np.concatenate([tail, head, *far]))
    steps = np.concatenate([distance(frames[:-1], frames[1:]) for frames in (tail, head)])
    if not len(steps):
        return None
    if tick < before.span:
        return tick if _repeats(before, after, tick, cache, distance, float(np.median(steps))) else None
    seam = distance(tail[-1:], head[:1])[0]
    unrelated = np.concatenate([distance(far[0], head[:1]), distance(far[1], tail[-1:])])
    if seam > _LONGEST_SEAM * steps.max() or np.mean(unrelated <= seam) > _BY_CHANCE:
        return None
    other_ends = (cache.frames_of(rival.between(rival.span - 1)) for rival in rivals or ())
    return None if any(distance(end, head[:1])[0] <= seam for end in other_ends) else tick


def _repeats(
    before: Run, after: Run, tick: int, cache: FrameCache, distance: Displacement, step: float
) -> bool:
    """Tell whether they end their overlap on the same frames, unlike a run that branched off."""
    first = max(tick, before.span - EDGE)
    ours, theirs = before.between(first), after.between(first - tick, before.span - tick)
    if len(ours) != len(theirs):
        return False
    return bool((distance(cache.frames_of(ours), cache.frames_of(theirs)) <= _SAME * step).all())


def _numbered_sequels(runs: list[Run], cache: FrameCache) -> dict[int, int]:
    """Map each run that continues a numbered file to the run of that file."""
    if not (found := _by_names_and_stamps(runs)):
        return {}
    from scipy.special import bdtrc

    around = [_steps_around(runs[before], runs[after], cache) for after, before in found.items()]
    seams, steps = np.array([seam for seam, _ in around]), np.concatenate([beside for _, beside in around])
    if not len(steps):
        return {}
    # A clock also runs on if one simulation is set to a new start for each file. Then many seams are long.
    long = np.count_nonzero(seams > np.quantile(steps, 1 - _LONG_STEPS))
    if long and bdtrc(long - 1, len(seams), _LONG_STEPS) < _LEVEL:
        return {}
    longest = _LONGEST_SEAM * steps.max()
    return {after: before for (after, before), seam in zip(found.items(), seams) if seam <= longest}


def _by_names_and_stamps(runs: list[Run]) -> dict[int, int]:
    """Find the runs that start at the next stamp after exactly one whose name comes just before theirs."""
    if len({run.start for run in runs}) < 2:
        return {}
    names = [_parsed(run.name) for run in runs]
    place, found = {name: k for k, name in enumerate(names)}, {}
    for k, (words, numbers) in enumerate(names):
        lowered = ((*numbers[:n], numbers[n] - 1, *numbers[n + 1 :]) for n in range(len(numbers)))
        earlier = {place[words, each] for each in lowered if (words, each) in place}
        if k and names[k - 1][0] == words and set(np.subtract(numbers, names[k - 1][1])) in ({1}, {0, 1}):
            earlier.add(k - 1)  # as gen1/frame1.xtc before gen2/frame2.xtc
        if len(fitting := [before for before in earlier if _follows(runs[before], runs[k])]) == 1:
            found[k] = fitting[0]
    return found


def _parsed(name: str) -> Name:
    parts = re.split(r"(\d{1,18})", name)
    return tuple(parts[::2]), tuple(map(int, parts[1::2]))


def _follows(before: Run, after: Run) -> bool:
    # Inputs in memory have numbers too, but those are ours.
    return _first_tick(before, after) == before.span and os.path.exists(after.segments[0].source.name)


def _steps_around(before: Run, after: Run, cache: FrameCache) -> tuple[float, np.ndarray]:
    """Return the step across a seam and those beside it, in units of their mean."""
    tail, head = cache.frames_of(before.between(before.span - EDGE)), cache.frames_of(after.between(0, EDGE))
    frames = np.concatenate([tail, head])
    steps = Displacement(frames)(frames[:-1], frames[1:]).astype(np.float64)
    steps /= steps.mean() + 1e-300
    return steps[len(tail) - 1], np.delete(steps, len(tail) - 1)
