"""What the time stamps of one series say: its step, its missing frames, and where it breaks."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..frames import FrameStore
from .rounding import Rounding
from .time_step import COUNTED, TimeStep

LONGEST_GAP = 10  # missing frames; a longer gap ends a run
_BLOCK = 2**16
_AVERAGED = 0.55  # of the step: one that is this close to it is one step
_EVEN = 0.01  # of the step: one that is further from it than this and the rounding is uneven
_WHOLE = 0.1  # of the step: how close a gap must be to a whole number of them
_REPEATS, _ODD_STEPS = 0.15, 10  # the share of repeated stamps, or number of odd steps, that shows rounding

Stamps = FrameStore | np.ndarray


def _no_frames() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Clock:
    """No `step` means that time never advances.

    Attributes:
        jumps: the frames that begin a new run.
        gaps, missing: the frames that follow a short gap, and how many frames each gap lacks.
        uneven: the shortest and longest of the steps that were averaged, if rounding doesn't explain them.
    """

    step: TimeStep | None = None
    jumps: np.ndarray = field(default_factory=_no_frames)
    gaps: np.ndarray = field(default_factory=_no_frames)
    missing: np.ndarray = field(default_factory=_no_frames)
    uneven: tuple[float, float] | None = None


def read_clock(stamps: Stamps, unit: str, printed: float, given: TimeStep | None) -> Clock:
    """`printed` is the last decimal place that the file shows, or 0. The user's step settles any doubt."""
    head = next((times for _, times in _blocks(stamps) if (np.diff(times) > 0).any()), None)
    if head is None:
        return Clock()
    step = given.in_unit(unit) if given is not None and unit != COUNTED else None
    if step is not None and _is_rounded_from(step, head, printed):
        return _classified(stamps, step, unit, printed, evident=True)
    evident = sum(int((np.diff(times) == 0).sum()) for _, times in _blocks(stamps)) >= 2
    return _classified(stamps, _usual_step(head, printed, evident), unit, printed, evident=evident)


def _blocks(stamps: Stamps) -> Iterator[tuple[int, np.ndarray]]:
    """Each with the number of its first stamp, which is also the last of the block before."""
    for start in range(0, len(stamps) - 1, _BLOCK):
        yield start, stamps[start : start + _BLOCK + 1].astype(np.float64)


def _longest_stretch(fits: np.ndarray) -> slice:
    """Of the stamps between which all steps fit."""
    edges = np.concatenate([[-1], np.flatnonzero(~fits), [len(fits)]])
    best = int(np.diff(edges).argmax())
    return slice(edges[best] + 1, edges[best + 1] + 1)


def _scatter(times: np.ndarray, step: float) -> float:
    """The width of the band in which they lie, about a line of that slope."""
    return float(np.ptp(times - step * np.arange(len(times))))


def _is_rounded_from(step: float, times: np.ndarray, printed: float) -> bool:
    slack = Rounding.of(times, printed, evident=True).slack(step) + 1e-6 * step
    fits = np.abs(np.diff(times) - step) <= slack
    return fits.mean() >= 0.9 and _scatter(times[_longest_stretch(fits)], step) <= slack.max()


def _usual_step(times: np.ndarray, printed: float, evident: bool) -> float:
    steps, spacing = np.diff(times), Rounding.of(times, printed, evident=evident).spacing
    base = _base_step(steps[steps > 0], float(np.median(spacing)))
    near = np.abs(steps - base) <= 1.01 * spacing + 1e-6 * base
    stretch = times[_longest_stretch(near)]
    if len(stretch) > 2 and stretch[-1] > stretch[0]:
        slope = float(np.polyfit(np.arange(len(stretch)), stretch - stretch[0], 1)[0])
        own, widest = np.diff(stretch), float(spacing[near].max())
        repeats, odd = np.mean(own == 0), np.count_nonzero(np.abs(own - np.median(own)) > 1e-6 * base)
        shown = repeats >= _REPEATS or (not repeats and odd >= _ODD_STEPS)
        # Rounded stamps keep to a line. Those with frames missing at random stray from it.
        if shown and _scatter(stretch, slope) <= (2 if repeats else 1.2) * widest:
            return _shortest(slope, min(widest / len(stretch), slope / 4))
    return float(steps[near & (np.abs(steps - base) < base / 2)].mean())


def _base_step(forward: np.ndarray, spacing: float) -> float:
    """The shortest common step, if the others are multiples of it. Otherwise the median."""
    forward = np.sort(forward)
    short = float(forward[(len(forward) - 1) // 10])
    ratios = forward[forward < (LONGEST_GAP + 1.5) * short] / short
    whole = np.abs(ratios - np.rint(ratios)) <= np.minimum(_EVEN + 2 * ratios * spacing / short, 0.25)
    common = 2 * len(ratios) > len(forward) and whole.mean() >= 0.9
    return short if common else float(forward[(len(forward) - 1) // 2])


def _classified(stamps: Stamps, step: float, unit: str, printed: float, *, evident: bool) -> Clock:
    jumps, gaps, missing, extremes = [], [], [], []
    span, ticks, jitter, uneven = 0.0, 0, 0.0, False
    for start, times in _blocks(stamps):
        steps, rounding = np.diff(times), Rounding.of(times, printed, evident=evident)
        slack = 0 * steps if unit == COUNTED else rounding.slack(step)
        single = np.abs(steps - step) <= np.maximum(_AVERAGED * step, slack)
        count = np.where(single, 1, np.rint(steps / step))
        error = steps - count * step
        countable = slack - rounding.binary < step / 2
        gap = countable & (count > 1) & (count <= 1 + LONGEST_GAP) & (np.abs(error) <= slack + _WHOLE * step)
        jumps.append(start + 1 + np.flatnonzero(~single & ~gap))
        gaps.append(start + 1 + np.flatnonzero(gap))
        missing.append(count[gap].astype(np.int64) - 1)
        span, ticks = span + steps[single | gap].sum(), ticks + int(count[single | gap].sum())
        if single.any():
            jitter = max(jitter, np.ptp(error[single]), np.minimum(rounding.binary, slack)[single].max())
            uneven |= bool((np.abs(error) > slack + _EVEN * step)[single].any())
            extremes += [steps[single].min(), steps[single].max()]
    breaks = np.concatenate(jumps)
    mean = float(span / ticks) if span > 0 else step
    doubt = float(min(jitter * (1 + len(breaks)) / max(ticks, 1) + 1e-9 * mean, mean / 4))
    return Clock(
        TimeStep(_shortest(mean, doubt), unit, doubt),
        breaks,
        np.concatenate(gaps),
        np.concatenate(missing),
        (float(min(extremes)), float(max(extremes))) if uneven else None,
    )


def _shortest(value: float, error: float) -> float:
    """The number with the fewest digits within `error` of `value`."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(candidate for candidate in candidates if abs(candidate - value) <= error)
