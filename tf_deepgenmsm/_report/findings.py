"""Everything that a report shows, computed once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import jensenshannon
from threadpoolctl import threadpool_limits

from .. import analysis
from .._chemistry import residue_names
from .._classical import slow_directions
from .._data import FrameStore, Pairs, Trajectories
from .._errors import DeepGenMSMWarning
from .._explanation import Explanation, Study, explain_study
from .._graphs import in_batches
from .._kinetics import Kinetics
from .._models import DeepMSM
from .draws import Draws, Projection, drawing
from .pathways import Pathways, main_pathways
from .state_map import StateMap, state_map

_FRAMES = 250_000  # of the data, at most
_TICA_FLOATS = 2**24
_LAGS, _RUNS = 200, 2000


@dataclass
class Findings:
    """`points` are frames of the data in one or two coordinates for plotting, as is `generated`.

    The properties wait for the draws, which go on while the first part of the page is made.
    """

    model: DeepMSM
    data: Trajectories
    intervals: analysis.Intervals
    scan: analysis.LagScan
    test: analysis.ChapmanKolmogorov
    classical: analysis.ClassicalCheck
    kinetics: Kinetics  # with the crossings in these data
    falsely_joined: bool  # K joins states that no run does
    labels: list[str]
    points: np.ndarray
    weights: np.ndarray  # of the points, in equilibrium
    runs: list[np.ndarray]  # of points one lag apart
    angular: bool  # the points are angles in radians
    draws: Draws
    problems: list[str]
    warnings: list[str]
    explanation: Explanation
    state_map: StateMap
    visited: np.ndarray  # the state of every frame
    pathways: list[Pathways]

    @property
    def generated(self) -> np.ndarray:
        return self.draws.trajectory.result()

    @cached_property
    def correlations(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """(times, values [lags, axes]) of the data, and of the generated trajectory."""
        lag_time = self.model.kinetics.lag_time
        reach = int(np.clip(3 * min(self.model.timescales[0] / lag_time, _LAGS), 10, _LAGS))
        return [_autocorrelation(r, reach, lag_time, self.angular) for r in (self.runs, [self.generated])]

    @cached_property
    def divergence(self) -> float:
        return _divergence(self.points, self.weights, self.draws.independent.result())

    @property
    def rewiring_error(self) -> float | None:
        """Of G, where K does not come from it."""
        return self.draws.rewiring_error.result()

    @property
    def quality(self) -> analysis.Quality | None:
        return self.draws.quality.result()


@contextmanager
def examining(
    model: DeepMSM, data: Trajectories, seed: int, held_out: Trajectories | None = None
) -> Iterator[Findings]:
    Pairs.of(data, model.lag)
    labels, project, angular = _view(model, data)
    # Idle BLAS threads spin, and would take the cores from the draws.
    with threadpool_limits(1), drawing(model, data, held_out, project, seed) as draws:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DeepGenMSMWarning)
            warnings.filterwarnings("ignore", "lags .* are too long")  # the checks that need them say so
            intervals = analysis.confidence_intervals(model, data, seed=seed)
            scan = analysis.lag_scan(model, data, seed=seed)
            test = analysis.chapman_kolmogorov(model, data, seed=seed)
        study = Study.of(model.core, data)
        explanation, classical = explain_study(study), analysis.classical_check(model, data, seed=seed)
        points = data.frames.map(project)
        shown = np.linspace(0, len(points) - 1, min(_FRAMES, len(points))).astype(int)
        real, weights = points[shown], study.frame_weights[shown] + 1e-300
        familiar = StateMap(labels, real, weights, study.frame_memberships[shown], [])
        is_familiar = angular or data.spec.shape in ((1,), (2,))
        chart = state_map(model.core, study, explanation, familiar if is_familiar else None)
        yield Findings(
            model,
            data,
            intervals,
            scan,
            test,
            classical,
            study.kinetics,
            model.core.joins_what_never_meets(data),
            labels,
            real,
            weights,
            _one_a_lag(points, data, model.lag // data.stride),
            angular,
            draws,
            analysis.state_problems(model, data),
            list(dict.fromkeys(str(w.message) for w in caught if w.category is DeepGenMSMWarning)),
            explanation,
            chart,
            study.visited,
            main_pathways(study.kinetics),
        )


def _divergence(real: np.ndarray, weights: np.ndarray, drawn: np.ndarray) -> float:
    both = np.concatenate([real, drawn])
    limits = list(zip(both.min(0), both.max(0) + 1e-9))
    bins = int(np.clip((min(len(real), len(drawn)) / 50) ** (1 / real.shape[1]), 4, 30))
    p, q = (
        np.histogramdd(x, bins, limits, weights=w)[0].ravel() for x, w in ((real, weights), (drawn, None))
    )
    return float(jensenshannon(p, q) ** 2)


def _view(model: DeepMSM, data: Trajectories) -> tuple[list[str], Projection, bool]:
    """Axis labels, a function from frames to those axes, and whether they are angles in radians."""
    spec = data.spec
    if spec.topology is None and spec.shape[0] <= 2:
        return (
            list(spec.columns or [f"column {k}" for k in range(spec.shape[0])]),
            lambda frames: frames.astype(np.float64),
            False,
        )
    if spec.topology is not None and (view := _ramachandran(model, data)):
        return *view, True
    return *_slow_coordinates(model, data), False


def _ramachandran(model: DeepMSM, data: Trajectories) -> tuple[list[str], Projection] | None:
    """(φ, ψ) of the residue that differs most between the states."""
    import mdtraj
    from mdtraj.geometry import indices_phi, indices_psi

    topology = data.spec.topology
    assert topology is not None
    psi = {atoms[1]: atoms for atoms in indices_psi(topology)}
    residues = [np.array([atoms, psi[atoms[2]]]) for atoms in indices_phi(topology) if atoms[2] in psi]
    if not 0 < len(residues) <= 40:
        return None

    def angles(frames: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        return mdtraj.compute_dihedrals(mdtraj.Trajectory(frames, topology), atoms, periodic=False)

    sample = data.frames.sample(5000)
    chi = model.encode(sample)
    means = [chi.T @ np.exp(1j * angles(sample, atoms)) / (chi.sum(0)[:, None] + 1e-9) for atoms in residues]
    best = residues[int(np.argmax([mean.var(0).sum() for mean in means]))]
    name = residue_names(topology)[topology.atom(best[0, 2]).residue.index]
    return [f"φ of {name} (rad)", f"ψ of {name} (rad)"], lambda frames: angles(frames, best)


def _slow_coordinates(model: DeepMSM, data: Trajectories) -> tuple[list[str], Projection]:
    pairs = Pairs.of(data, model.lag, quiet=True)
    features = model.core.features(data.frames)
    x, y = pairs.gather(
        features, pairs.sample(min(50_000, _TICA_FLOATS // features.shape[0]), np.random.default_rng(0))
    )
    directions = slow_directions(x, y, 2)

    def project(frames: np.ndarray) -> np.ndarray:
        return in_batches(
            lambda some: model.core.states.features_of(some) @ directions,
            frames,
            model.core.landing.piece * frames[0].size,
        )

    return ["slowest coordinate (TICA)", "second coordinate (TICA)"][: directions.shape[1]], project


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
