"""Everything that a report shows, computed once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy.spatial.distance import jensenshannon
from threadpoolctl import threadpool_limits

from tf_deepgenmsm import analysis

from ..._common.errors import DeepGenMSMWarning, warnings_ignored
from ..._common.findings import Finding, Severity
from ..._data import FrameStore, LaggedPairs, Trajectories
from ..._hyperparameters.prepared_data import PreparedData
from ..._models.base import DeepMSM
from ..._serving.description import why_no_emulation
from ...analysis._assumptions import model_assumption_findings
from ...analysis._binding import Visits, binding_in
from ...analysis._classical_check import classical_comparison
from ...analysis._explanation import StratifiedSample, explain_sample
from ...analysis._motion import MotionCheck
from ...analysis._states import state_findings
from .generated_samples import Drawing, GeneratedSamples, drawing
from .state_map import (
    Coordinates,
    StateMap,
    has_plain_axes,
    limits_of,
    main_pathways,
    plotting_coordinates,
    state_map,
)

_FRAMES = 250_000  # of the data, at most
_LAGS, _RUNS = 200, 2000


class Examination:
    """The analyses of a model against its data.

    Attributes:
        tested, runs: the model and the data whose dynamics are compared: both as they were before refining.
        scan, test, classical: None without plain runs; the last also for a reweighted model.
        kinetics: with the crossings in these data.
        cautions: on the states, and what the analyses warned of.
        points, weights: the frames numbered `shown`, in the coordinates for plotting, and at equilibrium.
        motion_needs: what the data lack, if `motion` is None although the model can emulate.

    Frames are drawn and judged while the first part of the page is made. The properties wait for them.
    """

    motion_needs = "unbiased runs, in order of time"

    def __init__(
        self,
        model: DeepMSM,
        data: Trajectories,
        coordinates: Coordinates,
        under_way: Drawing,
        seed: int,
        volume: float | None,
        temperature: float | None,
    ) -> None:
        self.model, self.data, self._under_way = model, data, under_way
        self.labels, project, self.angular = coordinates
        internals = model.internals
        self.sample = sample = StratifiedSample(internals, data)
        self.kinetics = sample.kinetics
        self.why_no_emulation = why_no_emulation(model.sampler.description)
        check = self._motion_check(seed)
        self._motion = check and under_way.workers.submit(check.result)

        self.tested = tested = model.unrefined()
        self.runs = runs = data.unrefined
        has_dynamics = tested.internals.estimator.shows_rates(tested.kinetics.estimate, runs)
        with warnings.catch_warnings(record=True) as caught, warnings_ignored("lags.too_long", "connection"):
            warnings.simplefilter("always", DeepGenMSMWarning)
            self.intervals = analysis.confidence_intervals(model, data, seed=seed)
            self.scan = analysis.lag_scan(tested, runs, seed=seed) if has_dynamics else None
            self.test = analysis.chapman_kolmogorov(tested, runs, seed=seed) if has_dynamics else None
        self.explanation = explain_sample(sample)
        prepared = PreparedData(runs, seed, sample.focus)
        self.classical, self.classical_findings = classical_comparison(tested, prepared)
        self.assumption_findings = model_assumption_findings(tested.internals, runs, seed)

        points = data.frames.map(project)
        self.shown = shown = np.linspace(0, len(points) - 1, min(_FRAMES, len(points))).astype(int)
        self.points, self.weights = points[shown], sample.frame_weights[shown] + 1e-300
        self._paths = _one_a_lag(points, data, model.lag // data.stride)
        familiar = StateMap(self.labels, self.points, self.weights, sample.frame_memberships[shown], [])
        is_familiar = self.angular or has_plain_axes(data.spec)
        self.state_map = state_map(internals, sample, self.explanation, familiar if is_familiar else None)

        self.binding = None
        if sample.focus.ligand is not None:
            visits = Visits.of(internals, data)
            self.binding = binding_in(internals, visits, sample, volume, temperature, seed)
        warned = (str(each.message) for each in caught if each.category is DeepGenMSMWarning)
        self.cautions = state_findings(model, data)
        self.cautions += [Finding.of_text("analysis.warning", Severity.NOTE, text) for text in warned]
        self.pathways = main_pathways(self.kinetics)

    def _motion_check(self, seed: int) -> MotionCheck | None:
        if self.why_no_emulation or not self.kinetics.physical:
            return None
        with warnings_ignored("connection"):  # the verdict says it
            return MotionCheck.of(self.model, self.data, seed)

    def estimator_findings(self) -> list[Finding]:
        """Make the checks that belong to this kind of data."""
        return self.model.internals.estimator.checks(self.model.internals, self.data, self.kinetics.estimate)

    @property
    def knows_a_population(self) -> bool:
        return len(self.kinetics.unknown_populations) < self.model.n_states

    @property
    def draws(self) -> GeneratedSamples:
        return self._under_way.samples.result()

    @property
    def generated(self) -> np.ndarray:
        """A trajectory, or independent draws for a reweighted model, whose trajectory may never cross."""
        return self.draws.independent if self.draws.trajectory is None else self.draws.trajectory

    @cached_property
    def correlations(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(times, values [lags, axes]) of the data, and of the generated trajectory."""
        lag_time = self.model.kinetics.lag_time
        reach = int(np.clip(3 * min(self.model.timescales[0] / lag_time, _LAGS), 10, _LAGS))
        return [_autocorrelation(r, reach, lag_time, self.angular) for r in (self._paths, [self.generated])]

    @property
    def motion(self) -> analysis.Motion | None:
        """None if the model can't emulate, or the data show no motion to hold it against."""
        return None if self._motion is None else self._motion.result()

    @cached_property
    def divergence(self) -> float:
        return _divergence(self.points, self.weights, self.draws.independent)

    @property
    def quality(self) -> analysis.Quality | None:
        return self._under_way.quality.result()


class _RefinedExamination(Examination):
    """Of a model whose populations experiment has corrected. No runs show how that ensemble moves."""

    motion_needs = "runs of the corrected ensemble. It was learned from the uncorrected ones"

    def _motion_check(self, seed: int) -> None:
        return None

    def estimator_findings(self) -> list[Finding]:
        tested, observed = self.tested.internals, self.kinetics.estimate.unrefined
        return [*super().estimator_findings(), *tested.estimator.checks(tested, self.runs, observed)]


@contextmanager
def examine(
    model: DeepMSM,
    data: Trajectories,
    seed: int,
    held_out: Trajectories | None = None,
    volume: float | None = None,
    temperature: float | None = None,
) -> Iterator[Examination]:
    LaggedPairs.of(data, model.lag)
    model.internals.estimator.require_suitable(data)
    coordinates = plotting_coordinates(model, data)
    kind = _RefinedExamination if model.kinetics.estimate.is_refined else Examination
    # Idle BLAS threads spin, and would take the cores from the draws.
    with threadpool_limits(1), drawing(model, data, held_out, coordinates.project, seed) as under_way:
        yield kind(model, data, coordinates, under_way, seed, volume, temperature)


def _divergence(real: np.ndarray, weights: np.ndarray, drawn: np.ndarray) -> float:
    limits = limits_of([real, drawn])
    bins = int(np.clip((min(len(real), len(drawn)) / 50) ** (1 / real.shape[1]), 4, 30))
    p = np.histogramdd(real, bins, limits, weights=weights)[0].ravel()
    q = np.histogramdd(drawn, bins, limits)[0].ravel()
    return float(jensenshannon(p, q) ** 2)


def _one_a_lag(points: FrameStore, data: Trajectories, shift: int) -> list[np.ndarray]:
    """Runs of points one lag apart, with NaN where a frame is missing."""
    runs = []
    for first, span in list(zip(*data.timeline.spans))[:_RUNS]:
        frames = data.timeline.frames_at(first + np.arange(0, min(span, _FRAMES * shift), shift))
        runs.append(np.where(frames[:, None] < 0, np.nan, points[np.maximum(frames, 0)]))
    return runs


def _lagged_products(values: np.ndarray, count: int) -> np.ndarray:
    """Σₜ values[t] values[t + n], for n under `count`."""
    return np.fft.ifft(np.abs(np.fft.fft(values, 2 * len(values), 0)) ** 2, axis=0)[:count].real


def _autocorrelation(
    runs: list[np.ndarray], reach: int, step: float, angular: bool
) -> tuple[np.ndarray, np.ndarray]:
    runs = [np.exp(1j * run) if angular else run.astype(np.float64) for run in runs]
    mean, reach = np.nanmean(np.concatenate(runs), 0), min(reach, max(map(len, runs)) - 1)
    total, count = np.zeros((reach + 1, len(mean))), np.zeros((reach + 1, 1))
    for run in runs:
        n = min(len(run), reach + 1)
        total[:n] += _lagged_products(np.nan_to_num(run - mean), n)
        count[:n] += _lagged_products(np.isfinite(run[:, :1]), n)
    covariance = total / np.maximum(count, 1)
    return step * np.arange(reach + 1), covariance / np.maximum(covariance[0], 1e-300)
