"""From a model, its runs and measurements to a model of the corrected ensemble."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Unpack

import numpy as np
from scipy.special import rel_entr

from ..._common.errors import InputError, warn
from ..._common.tensorflow_tools import share_cores
from ..._data import FrameStore, Trajectories, normalised_logs, slices
from ..._estimators import RefinedWeights
from ..._experiment import (
    MaxEntropy,
    Measured,
    Measurements,
    Observables,
    Values,
    fitted_and_checked,
    read_observables,
)
from ..._io.input_files import sparing_inputs
from ..._io.model_format import check_model_path
from ..._io.sources import Inputs, PathLike, Reading
from ..._io.writing import check_writable
from ..._markov import Estimate, Refinement, likeliest_states
from ..._models.base import DeepMSM
from ..._models.deep_gen_msm import DeepGenMSM
from ..._models.internals import ModelInternals
from ..._models.loading import ModelLike, as_model
from ..._training import FitOptions, Trainer, progress_bars, refitted
from ...analysis._averages import average
from .checks import Predictions, refinement_findings
from .errors import population_covariance

_SAMPLES = 200  # of the unrefined populations


@sparing_inputs()
def refine(
    model: ModelLike,
    data: Inputs | None,
    *,
    measured: Measured,
    check: Measured | None = None,
    values: Values | None = None,
    karplus: str | Sequence[str] = (),
    strength: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    output: PathLike | None = None,
    progress: bool = True,
    **reading: Unpack[Reading],
) -> DeepMSM:
    """Return a model of the ensemble that is nearest to this one's, and agrees with the measurements.

    It has the same states. `info()["refinement"]` says what changed, and whether to trust it.

    Args:
        data: the runs that the model was fitted to.
        measured, values, karplus: as for `observe`.
        check: other measurements, which are not fitted. They show whether the change is a true one.
        strength: θ, the weight of the relative entropy against χ² / 2. The larger it is, the less changes. By
            default it is chosen by cross-validation.
        effort: multiplies the length of the generator's training.
        output: a `.keras` file to save to.
        reading: `top`, `stride`, `lengths`, `begin`, `end` and those of weights, for `read_trajectories`.
    """
    if strength is not None and not (isinstance(strength, Real) and 0 < strength < math.inf):
        raise InputError(f"the strength must be a positive number; got {strength!r}")
    if output is not None:
        check_model_path(output)
        check_writable(output)
    measurements = fitted_and_checked(measured, check)
    source = as_model(model)
    _require_refinable(source.kinetics.estimate)
    method = "ml-ed" if isinstance(source, DeepGenMSM) else "ml"
    options = FitOptions(None, None, method, False, None, effort, seed, None, None, None)
    if isinstance(source, DeepGenMSM):
        options = replace(options, coordinates=source.coordinates)
    share_cores()
    runs = source.internals.read(data, **reading)
    karplus = [karplus] if isinstance(karplus, str) else karplus
    observables = read_observables(runs, measurements, values=values, karplus=karplus)
    weights = _refined_weights(source.internals, runs, observables, measurements, strength, seed)
    with progress_bars(progress) as bars:
        refined = refitted(source, weights.on(runs), options, Trainer.unsaved(bars))
    for finding in weights.findings:
        if finding.fails:
            warn(finding)
    if output is not None:
        refined.save(output)
    return refined


def _require_refinable(estimate: Estimate) -> None:
    if estimate.is_refined:
        raise InputError(
            "the model is refined already. Refine the first one, on all the measurements at once"
        )
    if estimate.is_hidden:
        raise InputError(
            "the model's states are hidden, so weights on frames can't move them. Fit with --no-hidden"
        )


def _refined_weights(
    model: ModelInternals,
    runs: Trajectories,
    observables: Observables,
    measurements: list[Measurements],
    strength: float | None,
    seed: int,
) -> RefinedWeights:
    """Start from the weights by which `observe` predicts."""
    averages = average(model, runs, observables.frames, seed)
    old = np.ones(len(runs.frames)) if averages.prefers_frames else model.frame_weights(runs)
    old /= old.sum()
    deviations = _deviations(observables, measurements[0])
    problem = MaxEntropy(deviations, old)
    solution, is_limited = (
        problem.cross_validated() if strength is None else (problem.solved(strength), False)
    )
    new = np.exp(solution.logs)

    before, after = _means(observables, np.array([old, new]))
    reach = np.sort(observables.shown(np.array([averages.least, averages.most])), 0)
    predictions = [
        Predictions(each, *np.array([before, after, *reach])[:, observables.columns_of(each)])
        for each in measurements
    ]
    prior, states = averages.kinetics.estimate, likeliest_states(model.memberships(runs.frames))[:]
    populations = np.bincount(states, old, prior.n_states) + 1e-30
    samples = model.estimator.samples(model, runs, _SAMPLES, seed).estimates
    refinement = Refinement(
        strength=None if math.isinf(solution.strength) else float(solution.strength),
        relative_entropy=float(rel_entr(new, old).sum()),
        measurements=[row for k, each in enumerate(predictions) for row in each.rows(fitted=k == 0)],
        before=populations.tolist(),
    )
    logs = FrameStore((), np.float64)
    logs.append(solution.logs)
    findings = refinement_findings(
        solution, predictions, prior, is_given=strength is not None, is_limited=is_limited
    )
    return RefinedWeights(
        normalised_logs(logs),
        findings=tuple(findings),
        own=runs.weights,
        prior=prior,
        refinement=refinement,
        covariance=population_covariance(solution, deviations, states, populations, samples),
    )


def _deviations(observables: Observables, measured: Measurements) -> FrameStore:
    columns, (values, errors) = observables.columns_of(measured), observables.linear(measured)
    return observables.frames.map(lambda frames: ((frames[:, columns] - values) / errors).astype(np.float32))


def _means(observables: Observables, weights: np.ndarray) -> np.ndarray:
    """For each row of weights, in the observables' own units."""
    frames = observables.frames
    pieces = slices(0, len(frames), frames.chunk_frames)
    return observables.shown(np.sum([weights[:, piece] @ frames[piece] for piece in pieces], 0))
