"""Whether anything in the input stays correlated for longer than the model's slowest timescale allows.

An eigenfunction of K decays as λⁿ from any start, and nothing else outlasts the slowest. So the slope of a
signal's later values on its present one has a bound, in or out of equilibrium. The signals are the
eigenfunctions, and what the memberships leave unexplained of each feature.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..._data import FrameStore, Trajectories, slices
from ..._markov import Estimate, FrameSubset
from .rates import LEVEL

_SLOWER = 1.5  # times the slowest timescale. Less than that is for the check of the lag to judge
_MARGIN = 0.05  # of a correlation, or any model would fail on enough data
_MOST_FRAMES, _MOST_NUMBERS = 2**15, 2**22
_FRAMES_IN_A_TIMESCALE, _FEWEST_IN_A_RUN = 4, 8
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 64
_TIMESCALES_IN_A_BLOCK = 4


@dataclass(frozen=True)
class Correlation:
    """That of one signal, between frames about `ticks` apart.

    Attributes:
        allowed: the most that the model's slowest timescale would give.
        score: the excess over the bound, as a multiple of what chance can give at the test's level.
        is_feature: whether the signal varies inside the states, and so is one that more states could follow.
    """

    ticks: int
    seen: float
    allowed: float
    score: float
    is_feature: bool


@dataclass(frozen=True)
class LongCorrelations:
    """`reach` is the longest time in ticks at which a slower process could have shown, or zero."""

    reach: int
    too_long: Correlation | None


def long_correlations(
    chi: FrameStore,
    data: Trajectories,
    estimate: Estimate,
    shift: int,
    features_of: Callable[[np.ndarray], np.ndarray],
) -> LongCorrelations:
    """Test each signal at times that double, as far as the runs reach. K must have finite timescales."""
    slowest = max(float(estimate.timescales(shift)[0]), shift)
    width = features_of(data.frames[:1]).shape[1]
    subset = _thinned(data, max(shift, int(slowest / _FRAMES_IN_A_TIMESCALE)), width)
    pieces = slices(0, len(subset.frames), data.frames.chunk_frames)
    features = np.concatenate([features_of(data.frames[subset.frames[piece]]) for piece in pieces])
    signals = _signals(chi[subset.frames], estimate.transition_matrix, features)

    is_feature = np.arange(signals.shape[1]) >= estimate.n_states - 1
    spans = list(_spans(subset, shift, slowest))
    # The eigenfunctions share half of the level, and the features the other half.
    levels = LEVEL / 2 / max(len(spans), 1) / np.where(is_feature, width, estimate.n_states - 1)
    running = np.cumsum(signals, 0)
    reach, found = 0, []
    for span, blocks in spans:
        first, last = subset.pairs(span)
        middle = (first + last) // 2
        later = (running[last] - running[middle]) / (last - middle)[:, None]  # the mean over the second half
        times = subset.step * np.arange(span // 2 + 1, span + 1)
        bound = np.exp(-times / (_SLOWER * slowest)).mean()
        variance, excess, error = _excess(signals[first], later, bound, blocks)
        noise = error * -stdtrit(blocks - 1, levels)
        least = np.maximum(noise, _MARGIN)
        if np.any((least < (1 - bound) * variance) & ~is_feature):
            reach = span * subset.step
        allowed = float(np.exp(-times / slowest).mean())
        for k in np.flatnonzero(excess > least):
            seen = min(float(bound + excess[k] / variance[k]), 1.0)
            found.append(Correlation(int(times.mean()), seen, allowed, excess[k] / noise[k], is_feature[k]))
    return LongCorrelations(reach, max(found, key=lambda each: each.score, default=None))


def _thinned(data: Trajectories, step: int, width: int) -> FrameSubset:
    """Take at most one frame in `step`, if the runs are long enough for that. Of very many, take some."""
    room, spans = min(_MOST_FRAMES, _MOST_NUMBERS // width), data.timeline.spans[1]
    typical = np.average(spans, weights=spans)
    step = max(1, min(max(step, int(spans.sum()) // room), int(typical) // _FEWEST_IN_A_RUN))
    whole = FrameSubset.of_all(data, step)
    kept = slice(None, None, max(1, int(whole.lengths.sum()) // room))
    return FrameSubset(data.timeline, whole.starts[kept], whole.lengths[kept], step)


def _signals(chi: np.ndarray, K: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Return [frames, m - 1 + features], each in units of the spread of what it was made from."""
    values, vectors = np.linalg.eig(K)
    vectors = np.delete(np.where(values.imag < 0, vectors.imag, vectors.real), np.abs(values - 1).argmin(), 1)
    chi, features = chi.astype(np.float64), _standardised(features)
    means = np.linalg.lstsq(chi.T @ chi, chi.T @ features, rcond=None)[0]
    return np.hstack([_standardised(chi @ vectors), features - chi @ means])


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(0, dtype=np.float64)
    return centred / np.maximum(centred.std(0), 1e-6)


def _spans(subset: FrameSubset, shift: int, slowest: float) -> Iterator[tuple[int, int]]:
    """Yield spans of rows, each twice the last, with how many independent blocks their pairs fill."""
    span = 2 * -(-shift // subset.step)
    while (pairs := int(np.maximum(subset.lengths - span, 0).sum())) >= len(subset.frames) / 10:
        runs = int(np.sum(subset.lengths > span))
        independent = max(pairs * subset.step / (_TIMESCALES_IN_A_BLOCK * slowest), runs)
        if (blocks := int(min(independent, len(subset.pairs(span)[0]), _MOST_BLOCKS))) >= _FEWEST_BLOCKS:
            yield span, blocks
        span *= 2


def _excess(now: np.ndarray, later: np.ndarray, bound: float, blocks: int) -> tuple[np.ndarray, ...]:
    """Return each signal's variance, the excess of its covariance over the bound, and the error of that.

    The error is from the scatter of the blocks, so an excess that rests on a few events is never significant.
    """
    now, later = now - now.mean(0), later - later.mean(0)
    starts = np.arange(blocks) * len(now) // blocks
    sums = np.add.reduceat(now * (later - bound * now), starts) * blocks / len(now)
    return np.mean(now**2, 0), sums.mean(0), sums.std(0, ddof=1) / np.sqrt(blocks) + 1e-12
