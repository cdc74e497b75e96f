"""Functions of the frames: what the model predicts for the user's own, and its slow coordinates.

An `observable` is an array with one value (or vector) for each frame of `data`, or a function that
returns such an array for an array of frames. A function that can't take an array, such as one of MDTraj's, is
given a molecule's frames as an `mdtraj.Trajectory`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Unpack

import mdtraj
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from .._common.errors import InputError, require_integer
from .._data import Trajectories
from .._io.sources import Inputs, Reading
from .._markov import require_rates, target_side, warn_if_unknown
from .._models.loading import ModelLike, as_model
from .._serving.description import why_no_emulation

_FEWEST_PAIRS = 0.1  # of those one lag apart: a longer gap with fewer is extrapolated to

Observable = ArrayLike | Callable[[Any], np.ndarray]


def _called(function: Callable[[Any], Any], frames: np.ndarray, topology: mdtraj.Topology | None) -> Any:
    if topology is None:
        return function(frames)
    with suppress(AttributeError, TypeError):
        return function(frames)
    return function(mdtraj.Trajectory(frames.copy(), topology))  # some of its functions move the atoms


def _of_frames(function: Callable[[Any], Any], frames: np.ndarray, data: Trajectories) -> np.ndarray:
    given = f"an array of the shape {frames.shape}"
    try:
        values = _numbers(_called(function, frames, data.topology))
    except InputError:
        raise
    except (AttributeError, TypeError, IndexError, ValueError) as error:
        other = "" if data.topology is None else ", or else an mdtraj.Trajectory of the model's atoms"
        raise InputError(f"the observable is given {given}{other}, but fails: {error}") from error
    if values.shape[:1] != (len(frames),):
        raise InputError(
            f"the observable must return a value for each frame, but for {given} it returns the shape "
            f"{values.shape}"
        )
    return values


def _numbers(values: Any) -> np.ndarray:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        hint = ". Pick one, as in lambda frames: mdtraj.compute_phi(frames)[1]" * isinstance(values, tuple)
        raise InputError(
            f"the observable must give one array of numbers; got a {type(values).__name__}{hint}"
        ) from error


def _values(data: Trajectories, observable: Observable) -> np.ndarray:
    given = (data.repeats or data).lengths
    if callable(observable):
        observable = np.concatenate([_of_frames(observable, chunk, data) for chunk in data.frames.chunks()])
    elif isinstance(observable, list | tuple) and len(observable) == len(given) and np.ndim(observable[0]):
        observable = np.concatenate(observable)
    values = np.atleast_1d(_numbers(observable))
    if data.repeats is not None and len(values) == sum(given):
        values = values[data.repeats.is_kept]
    if len(values) != len(data.frames):
        raise InputError(
            f"the observable has {len(values)} values, and the data have {len(data.frames)} frames"
        )
    if len(bad := np.argwhere(~np.isfinite(values))):
        raise InputError(f"the observable is not finite at frame {bad[0][0]}")
    return values


def equilibrium_average(model: ModelLike, data: Inputs, observable: Observable) -> np.ndarray:
    """The mean under the stationary density. The data need not be in equilibrium."""
    model = as_model(model)
    data = model.internals.read(data)
    warn_if_unknown(model.kinetics.estimate)
    return np.tensordot(model.frame_weights(data), _values(data, observable), 1)


def autocorrelation(
    model: ModelLike, data: Inputs, observable: Observable, steps: int = 100, *, normalise: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Times 0, τ, ..., `steps` τ, and the equilibrium autocovariance E[δa(0) δa(t)] at each.

    K gives the part that relaxes between states. If the model can emulate, the part that relaxes within them
    is added, as the unbiased runs of `data` show it. For any other model that part is gone after one lag.

    With `normalise` it is divided by the variance, unless that is zero.
    """
    require_integer("steps", steps, 1)
    model = as_model(model)
    data = model.internals.read(data)
    require_rates(model.kinetics.estimate, "autocorrelations")
    warn_if_unknown(model.kinetics.estimate)
    values, q = _values(data, observable), model.landing_weights(data)
    mu, K = q @ model.stationary_distribution, model.transition_matrix
    a = values.reshape(len(values), -1)
    a = a - mu @ a
    estimator = model.internals.estimator
    chi = estimator.assignments(estimator.states_along(model.internals, data)[:])
    leaving, landing = chi.T @ (mu[:, None] * a), q.T @ a
    series = [mu @ a**2]
    for _ in range(steps):
        series.append((leaving * landing).sum(0))
        landing = K @ landing
    result = np.array(series)
    if not why_no_emulation(model.sampler.description):
        residual = a - chi @ np.linalg.lstsq(chi.T @ (mu[:, None] * chi), leaving, rcond=1e-10)[0]
        weights = _unbiased_weights(data, chi, mu)
        result[1:] += (mu @ residual**2) * _relaxation(residual, weights, data, model.lag, steps)
    result /= np.where(series[0] > 0, series[0], 1) if normalise else 1
    return np.arange(steps + 1) * model.kinetics.lag_time, result.reshape(steps + 1, *values.shape[1:])


def _unbiased_weights(data: Trajectories, chi: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """Weigh the frames of unbiased runs so that each state has its population. Other frames get zero."""
    weights = data.unrefined.weights
    runs = range(len(data)) if weights is None else weights.plain_runs
    is_plain = np.repeat(np.isin(np.arange(len(data)), runs), data.lengths)
    return is_plain * (chi @ (mu @ chi / np.maximum(is_plain @ chi, 1)))


def _relaxation(
    residual: np.ndarray, weights: np.ndarray, data: Trajectories, lag: int, steps: int
) -> np.ndarray:
    """Return the autocorrelation [steps, observables] of what the memberships leave unexplained.

    It ends where it first reaches zero, since the rest is noise. Beyond the length of the runs, it goes on
    decaying at its mean rate.
    """
    result, shift = np.zeros((steps, residual.shape[1])), lag // data.stride
    first, is_alive = np.flatnonzero(weights), np.ones(residual.shape[1], bool)
    fewest = 1.0
    for n in range(steps):
        later = data.timeline.shifted(first, (n + 1) * shift)
        x, y = first[later >= 0], later[later >= 0]
        if len(x) < fewest:
            if n:
                result[n:] = result[n - 1] ** (np.arange(n + 1, steps + 1)[:, None] / n)
            break
        fewest = max(fewest, _FEWEST_PAIRS * len(x))
        before, after = residual[x], residual[y]
        variance = weights[x] @ (before**2 + after**2) / 2
        correlation = weights[x] @ (before * after) / np.maximum(variance, 1e-300)
        is_alive &= correlation > 0
        if not is_alive.any():
            break
        result[n] = is_alive * correlation
    return result


def slow_coordinates(model: ModelLike, data: Inputs, **reading: Unpack[Reading]) -> np.ndarray:
    """[frames, processes]: for each process, slowest first, the log of the odds of its rarer side.

    These are `slow1`, `slow2` and so on of `export(..., plumed=True)`.
    """
    model = as_model(model)
    states, internals = np.arange(model.n_states), model.internals
    sides = [np.isin(states, target_side(model.kinetics.estimate, k)) for k in states[:-1]]

    def log_odds(frames: np.ndarray) -> np.ndarray:
        logits = internals.encoder.logits(internals.states.features_of(frames)).numpy().astype(np.float64)
        return np.stack([logsumexp(logits[:, side], 1) - logsumexp(logits[:, ~side], 1) for side in sides], 1)

    return internals.read_frames(data, **reading).frames.map(log_odds, internals.encoder.piece)[:]
