"""Whether emulated frames move as MD does.

Short windows of MD are each paired with a trajectory of the model that starts in the same state. Every figure
is a function of sums over windows, so blocks of windows can be resampled.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self, Unpack

import numpy as np
from scipy.stats import t as student

from .._common.errors import InputError
from .._data import LaggedPairs, SetAside, Trajectories
from .._io.sources import Inputs, Reading
from .._markov import Interval, require_rates
from .._models.base import DeepMSM
from .._models.loading import ModelLike, as_model
from .._serving.description import why_no_emulation
from .._serving.progress import GeneratedChunk
from ._motion_measures import Measures, MoleculeMeasures, TableMeasures

STEP_MARGIN = 1.2  # a factor, either way: what the checks of timescales allow
CORRELATION_MARGIN = 0.1  # the autocorrelation that the choice of states may leave inside them
_LEVEL = 0.05  # the most chance of a wrong pass, and of a wrong failure
_GAPS = np.array([1, 2, 4, 8, 16])  # lags
_SPANS = (32, 20, 16, 8, 4, 2, 1)  # lags in a window; the stretches that a fit sets aside hold at least 20
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 25  # with fewer, a bootstrap's errors are too rough for a test
_FEWEST_STARTS = 0.02  # the share of frames at which a whole window must start
_CANDIDATES = 20_000  # frames that are tried as starts
_FRAMES, _FLOATS = (3000, 40_000), 2**20  # on each side: at least and at most, and the numbers in them
_RESAMPLES = 400


@dataclass(frozen=True)
class Motion:
    """The model's frames beside MD's, at each of `gaps`. Intervals are 90%: each end is a test at 5%.

    Attributes:
        passed: True if all figures lie within their margins, False if one lies beyond, and None if the data
            can't tell.
        gaps, times: in lags, and in `time_unit`.
        steps, md_steps: the mean size of a step, in `step_unit`.
        correlations, md_correlations: the autocorrelation, as a mean over the observables.
        step_ratio: `steps` over `md_steps`.
        correlation_error: the root mean square difference of the observables' autocorrelations, less noise.
        source: "emulated", or "generated" for frames without memory.
        held_out: whether the MD is what the fit set aside, and not all the unbiased runs.
        blocks: how many blocks of time the errors rest on.
    """

    passed: bool | None
    gaps: np.ndarray
    times: np.ndarray
    time_unit: str
    step_unit: str
    steps: Interval
    md_steps: Interval
    correlations: Interval
    md_correlations: Interval
    step_ratio: Interval
    correlation_error: Interval
    source: str
    held_out: bool
    blocks: int

    @property
    def reference(self) -> str:
        """The MD, in words."""
        return "held-out MD" if self.held_out else "all the unbiased MD"


def motion(
    model: ModelLike, data: Inputs, *, memory: bool = True, seed: int = 0, **reading: Unpack[Reading]
) -> Motion:
    """Test the size of steps and the autocorrelations of emulated frames against MD's, 1 to 16 lags apart.

    Args:
        model: a model, or its file.
        data: unbiased runs. If the model was fitted to them, the stretches that it set aside are used,
            unless they are too few.
        memory: if false, the frames are those of `generate`, and the model need not be able to emulate.
        **reading: `top`, `stride`, `lengths`, `begin` and `end`, for `read_trajectories`.
    """
    model = as_model(model)
    if memory and (reason := why_no_emulation(model.sampler.description)):
        raise InputError(f"the model can't emulate: {reason}")
    require_rates(model.kinetics.estimate, "steps in time")
    if (check := MotionCheck.of(model, model.internals.read(data, **reading), seed, memory=memory)) is None:
        raise InputError("motion is judged against unbiased runs of over a lag, and the data have too few")
    return check.result()


class _Windows(NamedTuple):
    """The numbers [windows, span + 1] of frames one lag apart, and each window's block of time."""

    frames: np.ndarray
    blocks: np.ndarray
    held_out: bool

    @property
    def n_blocks(self) -> int:
        return int(self.blocks.max()) + 1


class MotionCheck:
    """`motion` in two steps. Making it gives any warning, so the slow `result` may run on a thread."""

    def __init__(
        self, model: DeepMSM, runs: Trajectories, windows: _Windows, seed: int, *, memory: bool
    ) -> None:
        self._model, self._runs, self._windows, self._memory = model, runs, windows, memory
        self._rng = np.random.default_rng(seed)
        self._real = runs.frames[windows.frames]
        self._streams = list(self._streams_beside())

    @classmethod
    def of(cls, model: DeepMSM, data: Trajectories, seed: int, *, memory: bool = True) -> Self | None:
        """None if the data show too little unbiased motion."""
        if (runs := data.plain) is None or runs.timeline.spans[1].max() * runs.stride <= model.lag:
            return None
        count = min(model.internals.frame_budget, int(np.clip(_FLOATS // np.prod(runs.spec.shape), *_FRAMES)))
        shift = LaggedPairs.of(runs, model.lag, quiet=True).shift
        windows = _best_windows(runs, shift, model.internals.set_aside_in(runs), count)
        return None if windows is None else cls(model, runs, windows, seed, memory=memory)

    def _streams_beside(self) -> Iterator[tuple[np.ndarray, Iterator[GeneratedChunk]]]:
        """Yield the windows that start in each state, with as many trajectories of the model that do."""
        model, steps = self._model, self._real.shape[1]
        visited = np.asarray(model.kinetics.estimate.visited)
        states = visited[model.encode(self._real[:, 0])[:, visited].argmax(1)]
        stream = model.sampler.stream_emulation if self._memory else model.sampler.stream
        for state in np.unique(states).tolist():
            rows, seed = np.flatnonzero(states == state), int(self._rng.integers(2**63))
            yield rows, stream(steps, trajectories=len(rows), state=state, seed=seed)

    def result(self) -> Motion:
        """Draw the model's frames, and judge them. It can be called only once."""
        runs, windows, real = self._runs, self._windows, self._real
        made = np.empty_like(real)
        for rows, chunks in self._streams:
            made[rows] = np.concatenate([frames for frames, _ in chunks], 1)
        measures: Measures
        if runs.topology is None:
            measures = TableMeasures(runs.spec, runs.sample(_FRAMES[0]))
        else:
            measures, focus = MoleculeMeasures(runs.spec), self._model.internals.focus
            real, made = (focus.in_order(np.concatenate(x)).reshape(x.shape) for x in (real, made))

        gaps = _GAPS[real.shape[1] > _GAPS]
        weights = _resampled(windows.blocks, self._rng)
        ours, md = (_Side.of(measures, frames, gaps, weights) for frames in (made, real))
        varies = md.varies if md.varies.any() else ~md.varies
        correlations, md_correlations = (side.correlations[..., varies] for side in (ours, md))
        log_ratio = _Figure.of(np.log((ours.steps + 1e-12) / (md.steps + 1e-12)))
        square_error = _square_error(correlations - md_correlations)

        B = windows.n_blocks
        ratio, error = log_ratio.ends(B), square_error.ends(B)
        return Motion(
            passed=_decision(log_ratio, square_error, B),
            gaps=gaps,
            times=gaps * self._model.kinetics.lag_time,
            time_unit=self._model.kinetics.time_unit,
            step_unit=measures.step_unit,
            steps=Interval(*_Figure.of(ours.steps).ends(B)),
            md_steps=Interval(*_Figure.of(md.steps).ends(B)),
            correlations=Interval(*_Figure.of(correlations.mean(2)).ends(B)),
            md_correlations=Interval(*_Figure.of(md_correlations.mean(2)).ends(B)),
            step_ratio=Interval(*np.exp(ratio)),
            correlation_error=Interval(*np.sqrt(np.maximum(error, 0))),
            source="emulated" if self._memory else "generated",
            held_out=windows.held_out,
            blocks=B,
        )


def _best_windows(runs: Trajectories, shift: int, aside: SetAside | None, count: int) -> _Windows | None:
    """Take the longest windows that fill enough blocks: held-out ones, if they reach the longest gap."""
    choices = [(aside, span) for span in _SPANS if aside is not None and span >= _GAPS[-1]]
    windows = None
    for source, span in [*choices, *((None, span) for span in _SPANS)]:
        windows = _windows(runs, shift, span, source, count)
        if windows is not None and windows.n_blocks >= _FEWEST_BLOCKS:
            break
    return windows


def _windows(
    runs: Trajectories, shift: int, span: int, aside: SetAside | None, count: int
) -> _Windows | None:
    """Spread about `count` frames evenly over the runs, or over their stretches that were set aside."""
    total = len(runs.frames)
    starts, stops = np.reshape([0, total] if aside is None else aside.stretches, (-1, 2)).T
    if not len(starts):
        return None
    ends = np.cumsum(stops - starts)
    places = np.arange(ends[-1])
    if len(places) > _CANDIDATES:  # at random, since even steps could keep time with the starts of short runs
        places = np.sort(np.random.default_rng(0).choice(ends[-1], _CANDIDATES, replace=False))
    stretch = np.searchsorted(ends, places, side="right")
    first = places + (stops - ends)[stretch]
    frames = runs.timeline.shifted(first[:, None], shift * np.arange(span + 1))
    whole = np.flatnonzero((frames >= 0).all(1) & (frames[:, -1] < stops[stretch]))
    if len(whole) < _FEWEST_STARTS * len(first):
        return None
    chosen = whole[np.linspace(0, len(whole) - 1, count // (span + 1)).round().astype(int)]
    block_length = max(total / _MOST_BLOCKS, (span + _GAPS[-1]) * shift)
    blocks = first // block_length if aside is None else stretch
    return _Windows(frames[chosen], np.unique(blocks[chosen], return_inverse=True)[1], aside is not None)


def _resampled(blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the windows' weights: even in the first row, and from a bootstrap of blocks in the others."""
    B = blocks.max() + 1
    counts = np.vstack([np.ones(B), rng.multinomial(B, np.full(B, 1 / B), _RESAMPLES)])[:, blocks]
    return counts / counts.sum(1, keepdims=True)


class _Side(NamedTuple):
    """The figures of one set of windows: [resamples, gaps], and [resamples, gaps, observables]."""

    steps: np.ndarray
    correlations: np.ndarray
    varies: np.ndarray

    @classmethod
    def of(cls, measures: Measures, windows: np.ndarray, gaps: np.ndarray, weights: np.ndarray) -> "_Side":
        """C(n) = 1 − ⟨|a(t + n) − a(t)|²⟩ / 2 var a. The variance is this side's own, so width cancels."""
        a = measures.observables(np.concatenate(windows)).reshape(*windows.shape[:2], -1)
        a = a.astype(np.result_type(a, np.float64))
        a = a - a[0, 0]
        variance = weights @ np.mean(np.abs(a) ** 2, 1) - np.abs(weights @ a.mean(1)) ** 2
        changes = np.stack([weights @ np.mean(np.abs(a[:, n:] - a[:, :-n]) ** 2, 1) for n in gaps], 1)
        steps = np.stack([weights @ measures.steps(windows, n).mean(1) for n in gaps], 1)
        return cls(steps, 1 - changes / (2 * np.maximum(variance, 1e-300)[:, None]), variance[0] > 0)


class _Figure(NamedTuple):
    """An estimate at each gap, and its spread over the resamples."""

    estimate: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, resamples: np.ndarray) -> "_Figure":
        return cls(resamples[0], resamples[1:].std(0))

    def ends(self, blocks: int, level: float = _LEVEL) -> np.ndarray:
        """Return the estimate, and Student's lower and upper bound, each one-sided at `level`."""
        if blocks < 2:
            return self.estimate + np.array([0, -np.inf, np.inf])[:, None]
        reach = student.isf(level, blocks - 1) * np.sqrt(blocks / (blocks - 1)) * self.spread
        return np.array([self.estimate, self.estimate - reach, self.estimate + reach])


def _square_error(differences: np.ndarray) -> _Figure:
    """Return the mean square of `differences` over the observables, less the part that is sampling noise."""
    squares = _Figure.of(np.mean(differences**2, 2))
    return _Figure(squares.estimate - differences[1:].var(0).mean(1), squares.spread)


def _decision(log_ratio: _Figure, square_error: _Figure, blocks: int) -> bool | None:
    """A pass needs every one-sided test of equivalence, so each has the whole level.

    One figure is enough for a failure, so they share the level (Bonferroni).
    """
    if blocks < _FEWEST_BLOCKS:
        return None
    size = _Figure(np.abs(log_ratio.estimate), log_ratio.spread)
    tests = [(size, np.log(STEP_MARGIN)), (square_error, CORRELATION_MARGIN**2)]
    shared = _LEVEL / (len(tests) * len(size.estimate))
    if any((figure.ends(blocks, shared)[1] > margin).any() for figure, margin in tests):
        return False
    return True if all((figure.ends(blocks)[2] < margin).all() for figure, margin in tests) else None
