"""Long steps that keep to a beat, as those of a replica exchange, or of equal runs laid end to end.

No dynamics knows the number of a frame, so this holds however seldom the frames were saved.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammaincc

from .steps import Steps

_FALSE_ALARM = 1e-5  # over all that one test tries
_LONGEST_BEAT, _MOST_MULTIPLES, _MOST_PARTS, _MOST_RUNS = 1000, 100, 1000, 8
_MOST_TICKS = 2**17  # that are searched for a beat
_SKIPPED = 5  # ticks at the start of each run, whose steps may all be long
_LEAST_MEAN = 1.25  # of the scores on the beat; those of ordinary steps average 1


class Beat(NamedTuple):
    """`frame` is one that follows a leap, and `evidence` about minus the log of the chance of them all."""

    period: int
    frame: int
    evidence: float
    cuts_evenly: bool


def beat_of(steps: Steps) -> Beat | None:
    scores = _scores(steps)
    found = [_exchanges(steps, scores), _seams(steps, scores)]
    return max(
        filter(None, found), key=lambda beat: beat.evidence * (1 + 0.2 * beat.cuts_evenly), default=None
    )


def _scores(steps: Steps) -> np.ndarray:
    """Of each step's length, beside its neighbours'."""
    weights = np.maximum(steps.unrelated.mean(0) - 1, 0.01)  # a column with no memory can't show a leap
    lengths = np.minimum(steps.moves, 2 * steps.unrelated.mean(0)) @ weights
    return _rarity(lengths / (uniform_filter1d(lengths, 51) + lengths.mean() + 1e-30))


def _rarity(values: np.ndarray) -> np.ndarray:
    """Minus the log of the share of values that are as large."""
    noise = np.random.default_rng(0).uniform(size=len(values))  # for ties
    scores = np.empty(len(values))
    scores[np.lexsort([noise, -values])] = -np.log((np.arange(len(values)) + 0.5) / len(values))
    return scores


def _by_tick(ticks: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """[2, ticks]: whether any run has a step at each tick, and the score of all those steps.

    A tick counts once, since runs that share a random seed take their long steps together.
    """
    count, excess = np.bincount(ticks), np.bincount(ticks, scores - 1)
    found, has_steps = np.zeros((2, len(count))), count > 0
    found[0] = has_steps
    found[1, has_steps] = _rarity(excess[has_steps] / np.sqrt(count[has_steps]))
    return found


def _evidence(count: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Chernoff's bound for a sum of scores. Unlike their chance, it doesn't round to zero."""
    mean = np.maximum(total / np.maximum(count, 1), 1)
    return np.where(mean >= _LEAST_MEAN, count * (mean - 1 - np.log(mean)), 0)


def _is_sharp(on_the_beat: float, beside_it: float) -> bool:
    """An oscillation keeps a beat too, but the steps beside its longest are long as well."""
    return beside_it < on_the_beat / 2


def _exchanges(steps: Steps, scores: np.ndarray) -> Beat | None:
    """Tried on all runs together, which may keep one beat from their starts, and on the longest alone."""
    ticks, sizes = steps.data.timeline.elapsed(steps.frames), np.bincount(steps.runs)
    groups = [(ticks >= _SKIPPED) & (ticks < _MOST_TICKS)]
    if len(sizes) > 1:
        groups += [groups[0] & (steps.runs == run) for run in np.argsort(-sizes)[:_MOST_RUNS]]
    found = []
    for group in (np.flatnonzero(group) for group in groups if group.any()):
        if beat := _best_period(_by_tick(ticks[group], scores[group])):
            period, phase, evidence = beat
            on_it = group[ticks[group] % period == phase]
            found.append(Beat(period, int(steps.frames[on_it[scores[on_it].argmax()]]) + 1, evidence, False))
    best = max(found, key=lambda beat: beat.evidence, default=None)
    tries = len(groups) * _LONGEST_BEAT**2 / 2
    return best if best and best.evidence > np.log(tries / _FALSE_ALARM) else None


def _best_period(by_tick: np.ndarray) -> tuple[int, int, float] | None:
    """A beat that is too long to be searched for shows first in one of its divisors."""
    longest = by_tick.shape[1] // 4
    best = _best_phase(by_tick, range(2, min(_LONGEST_BEAT, longest) + 1))
    return best and _best_phase(by_tick, range(best[0], longest + 1, best[0])[:_MOST_MULTIPLES])


def _best_phase(by_tick: np.ndarray, periods: range) -> tuple[int, int, float] | None:
    """A period, a phase, and the evidence for them."""
    best = None
    for period in periods:
        whole = by_tick.shape[1] // period
        count, total = np.ones(whole) @ by_tick[:, : whole * period].reshape(2, whole, period)
        evidence, excess = _evidence(count, total), total - count
        phase = int(evidence.argmax())
        is_sharp = _is_sharp(excess[phase], max(excess[phase - 1], excess[(phase + 1) % period]))
        if is_sharp and (best is None or evidence[phase] > best[2]):
            best = period, phase, float(evidence[phase])
    return best


def _seams(steps: Steps, scores: np.ndarray) -> Beat | None:
    """A few are enough here, since only the divisors of a run's length are tried."""
    data = steps.data
    tried = [
        _cut_evenly(steps, scores, run, parts)
        for run in np.argsort(data.lengths)[::-1][:_MOST_RUNS]
        for parts in range(2, min(_MOST_PARTS, data.lengths[run] // 10) + 1)
        if not data.lengths[run] % parts
    ]
    if (best := max(filter(None, tried), key=lambda each: each[1].evidence, default=None)) is None:
        return None
    chance, beat = best
    limit = (
        10 * _FALSE_ALARM if len(data) == 1 else _FALSE_ALARM
    )  # runs that were laid end to end come as one
    return beat if beat.evidence and chance * len(tried) < limit else None


def _cut_evenly(steps: Steps, scores: np.ndarray, run: int, parts: int) -> tuple[float, Beat] | None:
    """The chance of steps as long as those between so many equal parts of a run."""
    length = steps.data.lengths[run] // parts
    before = steps.data.starts[run] + np.arange(1, parts) * length - 1
    places = np.searchsorted(steps.frames, before).clip(max=len(scores) - 1)
    places = places[steps.frames[places] == before]
    count, total = np.array(len(places)), scores[places].sum()
    beside = max(scores.take(places + way, mode="clip").sum() for way in (-1, 1))
    if not count or not _is_sharp(total - count, beside - count):
        return None
    frame = int(steps.frames[places[scores[places].argmax()]]) + 1
    return gammaincc(count, total), Beat(length, frame, float(_evidence(count, total)), True)
