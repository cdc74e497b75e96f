"""Confidence intervals that respect correlation in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._common.errors import InputError, require_integer, warn
from .._io import Inputs
from .._markov import Kinetics
from .._models.loading import ModelLike, as_model
from ._mechanisms import passage_times
from ._reestimate import Reestimator

Values = TypeVar("Values", np.ndarray, float)


@dataclass(frozen=True, eq=False)
class Interval(Generic[Values]):
    estimate: Values
    low: Values
    high: Values


@dataclass(frozen=True, eq=False)
class Intervals:
    level: float
    time_unit: str
    transition_matrix: Interval
    stationary_distribution: Interval
    timescales: Interval
    passage_times: Interval
    marks: Sequence[str] = ()  # for each timescale, as `Kinetics.marks`


def interval(estimate: np.ndarray, samples: list[np.ndarray], level: float) -> Interval:
    """Percentiles of the samples, widened where need be to hold the estimate."""
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1; got {level}")
    low = np.quantile(samples, (1 - level) / 2, axis=0, method="lower")
    high = np.quantile(samples, (1 + level) / 2, axis=0, method="higher")
    return Interval(estimate, np.minimum(low, estimate), np.maximum(high, estimate))


def confidence_intervals(
    model: ModelLike, data: Inputs, *, level: float = 0.95, samples: int = 400, seed: int = 0
) -> Intervals:
    """Intervals on K, π, timescales and passage times, by a bootstrap over blocks of time.

    The landing densities are estimated again for each sample: they encode the transitions, so holding
    them fixed would hide most of the variance. χ is fixed, so its own error is not included.
    A population that the data can't give has the interval from 0 to 1.
    """
    require_integer("samples", samples, 20)
    model = as_model(model)
    estimator = Reestimator(model, data)
    if not estimator.supports(model.lag):
        warn("the data span so few lags that the confidence intervals are themselves unreliable")
    weights = estimator.block_weights(model.lag, samples, seed)
    chains = estimator.kinetics(model.lag, weights, model.internals.metadata.horizon)[1:]

    def of(quantity: Callable[[Kinetics], np.ndarray]) -> Interval:
        return interval(quantity(model.kinetics), [quantity(chain) for chain in chains], level)

    populations, unknown = (
        of(lambda chain: chain.stationary_distribution),
        estimator.observed.unknown_populations,
    )
    if len(unknown) == model.n_states:
        populations.low[:], populations.high[:] = 0, 1
        warn("the populations are unknown, for want of a way there and back, so their intervals are 0 to 1")
    populations.low[unknown] = 0
    return Intervals(
        level,
        model.kinetics.time_unit,
        of(lambda chain: chain.transition_matrix),
        populations,
        of(lambda chain: chain.timescales),
        of(passage_times),
        estimator.observed.marks,
    )
