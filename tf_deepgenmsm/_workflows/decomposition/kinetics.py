"""The lag and kinetics of one subsystem, by the ordinary estimators. Its Keras model is made on demand."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import keras
import numpy as np
from scipy.special import expit, logit, softmax
from scipy.stats import gamma, norm

from ..._common.tensorflow_tools import copy_layer, in_float32
from ..._coordinates import Features
from ..._data import Focus, FrameStore, Trajectories, without_outside
from ..._estimators import KineticsEstimator, Settings
from ..._hyperparameters.choices import GROWTH_MARGIN
from ..._hyperparameters.prepared_data import SystemData
from ..._io.sources import Inputs
from ..._markov import (
    LEVEL,
    Estimate,
    HiddenEstimate,
    Interval,
    Landings,
    bayesian_bootstrap,
    count_levels,
    fitted_sequences,
    normalise_rows,
    percentile_interval,
    stretches_within,
    symbols_of,
)
from ..._models.deep_resample_msm import DeepResampleMSM
from ..._models.landing_densities import ResampledDensity
from ..._models.metadata import FitRecord, KeptStates
from ..._training import on_kept, with_outputs
from ...analysis._markov_tests import chapman_kolmogorov_of
from .networks import Block

_SAMPLES, _LAG_SAMPLES, _BLOCKS = 200, 100, 40  # of the bootstraps
_NEARLY = 0.97  # of the timescale at the longest lag. What is lacking is less than most intervals' width
_WHITE = norm.isf(0.01 / 2)  # the z-score up to which noise passes for white, at the level of 1%


class _GivenMemberships:
    """An estimator's `TrainedModel`, on runs whose frames are their own numbers. Its γ is constant."""

    horizon, reversible, focus = None, False, Focus()
    estimate: Estimate

    def __init__(self, logits: np.ndarray, lag: int) -> None:
        self.lag, self._chi = lag, softmax(logits, 1)
        self._stores: dict[FrameStore, tuple[FrameStore, FrameStore]] = {}

    def read(self, data: Inputs | None) -> Trajectories:
        assert isinstance(data, Trajectories)
        return data

    def outputs(self, frames: FrameStore) -> FrameStore:
        return self._stored(frames)[0]

    def memberships(self, frames: FrameStore) -> FrameStore:
        return self._stored(frames)[1]

    def _stored(self, frames: FrameStore) -> tuple[FrameStore, FrameStore]:
        if frames not in self._stores:
            chi = frames.map(self._chi.__getitem__)
            self._stores[frames] = chi.map(lambda some: np.stack([some, np.zeros_like(some)], 1)), chi
        return self._stores[frames]

    def features_of(self, frames: np.ndarray) -> np.ndarray:
        return self._chi[frames]

    def landing_ratio(self, outputs: np.ndarray) -> np.ndarray:
        return outputs[:, 0] @ (self.estimate.transition_matrix / self.estimate.shares).T


def numbered(data: Trajectories) -> Trajectories:
    """Return the same runs, with each frame's number in its place."""
    numbers = FrameStore((), np.int64)
    numbers.append(np.arange(len(data.frames)))
    return replace(data, frames=numbers, repeats=None, fuller=None)


@dataclass(frozen=True, eq=False)
class SubsystemFit:
    """A χ with its estimate. The `landings` hold the numbers of their frames.

    If events took frames elsewhere, χ has one more state for those. It is left out, as by `fit --connected`:
    `kept` tells how, and `outside` is its share of the frames.
    """

    chi: Block
    lag: int
    estimate: Estimate
    landings: Landings
    kept: KeptStates | None
    outside: float


def converged_lag(states: np.ndarray, n_states: int, runs: Trajectories, lags: list[int]) -> tuple[int, bool]:
    """Return the first lag with nearly the timescale of the longest, which is at most half that timescale.

    Also return whether the timescale still grows there, and so is only a lower bound. Lags count frames of
    the input. Frames whose state is `n_states` are left out.
    """
    path, weights = FrameStore((), np.int64), bayesian_bootstrap(_BLOCKS, _LAG_SAMPLES, 0)
    path.append(states)
    timescales: list[np.ndarray] = []
    for lag in lags:
        counts = count_levels(path, runs, lag, 1, n_states + 1, _BLOCKS)[:, 0, :-1, :-1]
        moduli = np.sort(np.abs(np.linalg.eigvals(normalise_rows(np.tensordot(weights, counts, 1)))))
        found = -lag / np.log(np.clip(moduli[:, -2], 1e-12, 1 - 1e-12))
        if timescales and (found[0] < 2 * lag or not counts.sum((0, 2)).all()):
            break
        timescales.append(found)
    first = next(k for k, each in enumerate(timescales) if each[0] >= _NEARLY * timescales[-1][0])
    halfway = max(bisect_right(lags, lags[len(timescales) - 1] // 2) - 1, 0)
    growth = timescales[-1] / timescales[halfway]
    return lags[first], bool(growth[0] > 1 + GROWTH_MARGIN and np.quantile(growth[1:], LEVEL) > 1)


class Estimation:
    """The estimate of the first `n_states` of a χ, whose `logits` are those of all the frames of `runs`."""

    def __init__(
        self,
        estimator: KineticsEstimator,
        logits: np.ndarray,
        n_states: int,
        runs: Trajectories,
        lag: int,
        settings: Settings,
    ) -> None:
        self.estimator, self.runs, self.kept, self._seed = estimator, runs, None, settings.seed
        if logits.shape[1] > n_states:
            whole, states = _GivenMemberships(logits, lag), list(range(n_states))
            whole.estimate, _ = estimator.estimate(whole, runs, settings)
            self.kept = KeptStates.of(states, whole.estimate)
            along = estimator.states_along(whole, runs)
            self.runs = without_outside(runs, stretches_within(states, along, runs, lag))
        self._model = _GivenMemberships(logits[:, :n_states], lag)
        self.estimate, self._landings = estimator.estimate(self._model, self.runs, settings)
        self._model.estimate = self.estimate

    @property
    def has_white_noise(self) -> bool:
        assert isinstance(self.estimate, HiddenEstimate)
        symbols = symbols_of(self._model.memberships(self.runs.frames), self.estimate.centres)
        sequences = fitted_sequences(symbols, self.runs, self._model.lag, overlapping=False)
        return bool(abs(self.estimate.chain.noise_memory(sequences)) <= _WHITE)

    @property
    def fails_chapman_kolmogorov(self) -> bool:
        """The report's own test. The lag suits the slowest timescale, which is not enough to pass it."""
        resampler = self.estimator.resampler(self._model, self.runs)
        return chapman_kolmogorov_of(resampler, seed=self._seed).passed is False

    def fit_of(self, chi: Block) -> SubsystemFit:
        return SubsystemFit(
            chi, self._model.lag, self.estimate, self._landings, self.kept, self.runs.outside or 0
        )

    def intervals(self) -> tuple[Interval[float], list[Interval[float]]]:
        """Return those of the slowest timescale, in lags, and of the populations.

        Each is the wider of the bootstrap's and of that which so many crossings allow. A bootstrap is too
        narrow for few.
        """
        estimate = self.estimate
        assert estimate.crossings is not None and estimate.transitions is not None
        _, samples = self.estimator.samples(self._model, self.runs, _SAMPLES, self._seed)
        figures = [
            np.append(each.timescales()[0], each.stationary_distribution) for each in (estimate, *samples)
        ]
        found = percentile_interval(figures[0], figures[1:], 1 - LEVEL)
        seen, pi = estimate.crossings[0], estimate.stationary_distribution
        rarer = pi[seen.target].sum() / pi[seen.source + seen.target].sum()
        events = 1 / (rarer**2 / seen.forward + (1 - rarer) ** 2 / seen.backward)  # that the rate is worth
        times = found.estimate[0] * events / gamma.ppf([1 - LEVEL / 2, LEVEL / 2], events)
        jumps = estimate.transitions * (1 - np.eye(len(pi)))
        doubt = norm.isf(LEVEL / 2) * np.sqrt(
            1 / np.maximum(jumps.sum(0), 1) + 1 / np.maximum(jumps.sum(1), 1)
        )
        low = np.minimum(found.low, np.append(times[0], expit(logit(pi) - doubt)))
        high = np.maximum(found.high, np.append(times[1], expit(logit(pi) + doubt)))
        timescale, *populations = map(Interval, found.estimate.tolist(), low.tolist(), high.tolist())
        return timescale, populations


@in_float32()
def model_of(
    fit: SubsystemFit, data: Trajectories, focus: Focus, features: str, layer: Features, seed: int
) -> DeepResampleMSM:
    m, chi = fit.estimate.n_states, fit.chi.network()
    constant = keras.Sequential([keras.layers.Dense(m, kernel_initializer="zeros")])
    chi = chi if fit.kept is None else with_outputs(fit.kept.states, chi)
    model = DeepResampleMSM(m, fit.lag, chi=chi, gamma=constant, features=features, seed=seed)
    prepared = SystemData(data, seed, focus, features, copy_layer(layer))
    prepared.pool_size = len(fit.landings.frames)
    model.adapt(prepared)
    told = [] if fit.kept is None else [on_kept(fit.kept.states, m + 1, fit.outside)]
    model.internals.fit = FitRecord(method="ml", kept=fit.kept)
    landings = replace(fit.landings, frames=data.frames[fit.landings.frames])
    model.internals.landing_as(ResampledDensity).assign(landings)
    model.internals.adopt(fit.estimate.with_findings("connection", told), data)
    return model
