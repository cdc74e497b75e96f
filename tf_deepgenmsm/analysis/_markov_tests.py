"""Is the model Markovian? The lag scan and the Chapman-Kolmogorov test."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._common.errors import InputError, require_integer, warn
from .._common.findings import Finding
from .._data import Trajectories
from .._estimators import Resampler
from .._io.runs import lag_in_frames
from .._io.sources import Inputs
from .._markov import Interval, percentile_interval
from .._models.base import DeepMSM
from .._models.loading import ModelLike, as_model

_MULTIPLES, _TOLERANCE = (1, 2, 3, 5, 8), 0.02
_STANDARD_ERRORS = 3
_ONE_SIDED = 1.645  # standard errors, for a test of equivalence at 5%
_EQUIVALENT = 0.1  # the error of a probability that a pass rules out, as for the autocorrelations of `motion`


@dataclass(frozen=True, eq=False)
class LagScan:
    """`timescales` holds arrays [lags, m - 1]. A row is NaN where the lag is too long for the data.

    `slowest` [lags, 1 + samples] has the first timescale, and then its bootstrap, with the same weights at
    every lag. It is not part of the public API.
    """

    lags: np.ndarray
    lag_times: np.ndarray
    timescales: Interval
    time_unit: str
    marks: Sequence[str] = ()  # for each timescale, as `Kinetics.marks`
    slowest: np.ndarray | None = field(default=None, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class ChapmanKolmogorov:
    """Kⁿ(τ) against K(nτ), in arrays [n, m, m].

    Attributes:
        excess: the largest difference between them, less three of its standard errors.
        passed: whether `excess` is within `tolerance`; None if it is, but an error of 0.1 could be hidden.
    """

    lag_times: np.ndarray
    predicted: np.ndarray
    estimated: Interval
    excess: float
    tolerance: float
    passed: bool | None
    time_unit: str


def _tested(model: ModelLike, data: Inputs, samples: int) -> tuple[DeepMSM, Resampler]:
    """Return the model whose dynamics the runs can test, which is the unrefined one, and its resampler."""
    require_integer("samples", samples, 2)
    tested, runs = as_model(model).unrefined(), data.unrefined if isinstance(data, Trajectories) else data
    return tested, tested.internals.estimator.resampler(tested.internals, runs)


def _usable(resampler: Resampler, lags: Sequence[int]) -> list[bool]:
    stride = resampler.data.stride
    for lag in lags:
        require_integer("each lag", lag, 1)
        if lag % stride:
            raise InputError(f"each lag must be a multiple of the stride ({stride}); got {lag}")
    usable = [resampler.supports(lag) for lag in lags]
    if missing := [int(lag) for lag, ok in zip(lags, usable) if not ok]:
        longest = max(resampler.data.lengths) * stride
        template = "lags {lags} are too long for the data (the longest run has {longest} frames) and give NaN"
        warn(Finding.note("lags.too_long", template, lags=missing, longest=longest))
    return usable


def _stacked(rows: list[Interval | None], shape: tuple[int, ...]) -> Interval:
    gap = Interval(*[np.full(shape, np.nan)] * 3)
    return Interval(*(np.stack([getattr(row or gap, key) for row in rows]) for key in vars(gap)))


def lag_scan(
    model: ModelLike,
    data: Inputs,
    lags: Sequence[int | str] | None = None,
    *,
    level: float = 0.95,
    samples: int = 100,
    seed: int = 0,
) -> LagScan:
    """Implied timescales against lag, with χ fixed and the landing densities estimated at each lag.

    `lags` are frames of the input, or times. By default they run from a fifth of the model's to ten times it.
    """
    model, resampler = _tested(model, data, samples)
    metadata = model.internals.metadata
    if lags is None:
        stride = resampler.data.stride
        shifts = np.ceil(model.lag / stride * np.array([0.2, 0.5, 1, 2, 3, 5, 7, 10])).astype(int)
        lags = (np.unique(shifts) * stride).tolist()
    if not len(lags):
        raise InputError("lags must hold at least one lag")
    timed = replace(resampler.data, dt=metadata.dt, time_unit=metadata.time_unit)
    frames = [lag_in_frames(lag, timed) for lag in lags]
    usable = _usable(resampler, frames)
    weights = resampler.block_weights(max(np.compress(usable, frames), default=model.lag), samples, seed)
    rows: list[Interval | None] = [None] * len(lags)
    slowest = np.full((len(lags), len(weights)), np.nan)
    for k in np.flatnonzero(usable).tolist():
        chains = resampler.estimates(frames[k], weights)
        times = [chain.timescales(frames[k] * metadata.dt) for chain in chains]
        rows[k] = percentile_interval(times[0], times[1:], level)
        slowest[k] = [each[0] for each in times]
    timescales = _stacked(rows, (model.n_states - 1,))
    marks = model.internals.kinetics(resampler.observed).marks
    lag_times = np.array(frames) * metadata.dt
    return LagScan(np.array(frames), lag_times, timescales, metadata.time_unit, marks, slowest=slowest)


def chapman_kolmogorov(
    model: ModelLike,
    data: Inputs,
    multiples: Sequence[int] = _MULTIPLES,
    *,
    tolerance: float = _TOLERANCE,
    level: float = 0.95,
    samples: int = 100,
    seed: int = 0,
) -> ChapmanKolmogorov:
    """Compare the model's Kⁿ with K estimated at n lags, for each n in `multiples`.

    The test passes if no entry differs by more than `tolerance` plus three standard errors. Without
    the tolerance, any model would fail on enough data. On too few, any would pass. So a pass must also show,
    at one longer lag or more, that the worst error from a frame's state is under 0.1 on average.
    """
    model, resampler = _tested(model, data, samples)
    _usable(resampler, [n * model.lag for n in multiples])
    test = chapman_kolmogorov_of(resampler, multiples, tolerance, level, samples, seed)
    metadata = model.internals.metadata
    return replace(test, lag_times=test.lag_times * metadata.dt, time_unit=metadata.time_unit)


def chapman_kolmogorov_of(
    resampler: Resampler,
    multiples: Sequence[int] = _MULTIPLES,
    tolerance: float = _TOLERANCE,
    level: float = 0.95,
    samples: int = 100,
    seed: int = 0,
) -> ChapmanKolmogorov:
    """The same test, of a resampler's estimate. Its times are frames of the input."""
    estimate, model_lag = resampler.estimate, resampler.model.lag
    K, lags = estimate.transition_matrix, [n * model_lag for n in multiples]
    usable = [resampler.supports(lag) for lag in lags]
    weights = resampler.block_weights(max(np.compress(usable, lags), default=model_lag), samples, seed)

    def matrices(lag: int) -> np.ndarray:
        return np.stack([chain.transition_matrix for chain in resampler.estimates(lag, weights)])

    predicted, base = np.stack([np.linalg.matrix_power(K, n) for n in multiples]), matrices(model_lag)
    rows: list[Interval | None] = [None] * len(lags)
    assert estimate.counts is not None
    starts = estimate.counts[:, None] * resampler.data.stride / model_lag + 1
    excess, is_shown = 0.0, False
    for k in np.flatnonzero(usable).tolist():
        found = base if multiples[k] == 1 else matrices(lags[k])
        rows[k] = percentile_interval(found[0], list(found[1:]), level)
        error = (found - np.linalg.matrix_power(base, multiples[k]))[1:].std(0)
        # A jump that never happened has no spread in a bootstrap, so the error is at least binomial.
        error = np.maximum(error, np.sqrt(np.abs(predicted[k] * (1 - predicted[k])) / starts))
        difference = np.abs(found[0] - predicted[k])
        excess = max(excess, float(np.max(difference - _STANDARD_ERRORS * error)))
        at_most = estimate.shares @ (difference + _ONE_SIDED * error).max(1)
        is_shown |= bool(multiples[k] > 1 and at_most <= _EQUIVALENT)
    tested = any(ok and n > 1 for n, ok in zip(multiples, usable))
    has_failed = tested and excess > tolerance
    return ChapmanKolmogorov(
        np.array(lags),
        predicted,
        _stacked(rows, K.shape),
        excess,
        tolerance,
        False if has_failed else True if is_shown else None,
        "frames",
    )
