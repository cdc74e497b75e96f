"""How the system gets from one state to another, mostly through deeptime.

Each function takes a model or a `Kinetics`. Times and rates are in its time unit.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._common.errors import InputError, log, require_integer
from .._markov import Kinetics, StateSet, checked_ends, normalise_rows
from .._models.loading import ModelLike, as_model

if TYPE_CHECKING:
    from deeptime.markov.msm import MarkovStateModel

Chainlike = ModelLike | Kinetics


@dataclass(frozen=True, eq=False)
class Flux:
    """Transition path theory from source to target. `pathways` are (states, share of the flux)."""

    rate: float
    total_flux: float
    net_flux: np.ndarray
    forward_committor: np.ndarray
    backward_committor: np.ndarray
    pathways: list[tuple[list[int], float]]


@dataclass(frozen=True, eq=False)
class CoarseGrained:
    """`memberships` [m, sets] says how much each state belongs to each set."""

    memberships: np.ndarray
    sets: list[list[int]]
    stationary_distribution: np.ndarray
    transition_matrix: np.ndarray


def _kinetics(model: Chainlike) -> Kinetics:
    return model if isinstance(model, Kinetics) else as_model(model).kinetics


def _connected(model: Chainlike) -> Kinetics:
    kinetics = _kinetics(model)
    if len(kinetics.closed_sets) > 1:
        raise InputError(kinetics.notes[0])
    return kinetics


def to_deeptime(model: Chainlike) -> "MarkovStateModel":
    """The chain as a `deeptime.markov.msm.MarkovStateModel`, whose times count frames of the input."""
    from deeptime.markov.msm import MarkovStateModel

    model = model if isinstance(model, Kinetics) else as_model(model)
    kinetics = _kinetics(model)
    K, pi = kinetics.transition_matrix, kinetics.stationary_distribution
    flux = pi[:, None] * K
    balanced = bool(np.allclose(flux, flux.T, rtol=1e-6, atol=1e-12))
    exact = np.allclose(pi @ K, pi, atol=1e-9)  # not if a state that was only left keeps its share
    return MarkovStateModel(
        K,
        stationary_distribution=pi if exact else None,
        reversible=balanced,
        lagtime=getattr(model, "lag", 1),
    )


def passage_times(model: Chainlike) -> np.ndarray:
    """Mean first-passage times [m, m] from state i to state j. Infinite if j may never be reached."""
    kinetics = _kinetics(model)
    K, closed = kinetics.transition_matrix, kinetics.closed_sets
    times = np.where(np.eye(len(K)), 0, np.inf)
    for group in closed:
        sources = np.arange(len(K)) if len(closed) == 1 else group
        block = normalise_rows(K[np.ix_(sources, sources)])
        for j in group:
            times[sources, j] = _steps_to(block, sources == j) * kinetics.lag_time
    return times


def _steps_to(K: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solves t = 1 + K t outside the target. For the thousands in a bootstrap, deeptime is slow."""
    return np.linalg.solve(np.eye(len(K)) - K * ~target[:, None], 1.0 - target)


def _ends(kinetics: Kinetics, source: StateSet, target: StateSet) -> tuple[list[int], list[int]]:
    return checked_ends(len(kinetics.transition_matrix), source, target)


def committor(model: Chainlike, source: StateSet, target: StateSet) -> np.ndarray:
    """From each state, the probability of reaching `target` before `source`."""
    from deeptime.markov.tools import analysis

    kinetics = _connected(model)
    return analysis.committor(kinetics.transition_matrix, *_ends(kinetics, source, target))


def reactive_flux(model: Chainlike, source: StateSet, target: StateSet, *, fraction: float = 0.99) -> Flux:
    """The rate from `source` to `target`, and the pathways that carry `fraction` of the flux."""
    kinetics = _connected(model)
    tpt, time = to_deeptime(kinetics).reactive_flux(*_ends(kinetics, source, target)), kinetics.lag_time
    paths, fluxes = tpt.pathways(fraction)
    return Flux(
        float(tpt.rate / time),
        float(tpt.total_flux / time),
        tpt.net_flux / time,
        tpt.forward_committor,
        tpt.backward_committor,
        [(np.asarray(path).tolist(), float(flux / tpt.total_flux)) for path, flux in zip(paths, fluxes)],
    )


def coarse_grain(model: Chainlike, n_sets: int) -> CoarseGrained:
    """Group the states into `n_sets` longer-lived sets by PCCA+."""
    from deeptime.markov import pcca

    kinetics = _connected(model)
    require_integer("n_sets", n_sets, 2)
    if n_sets > (m := len(kinetics.transition_matrix)):
        raise InputError(f"{m} states can't be grouped into {n_sets} sets")
    flux = kinetics.stationary_distribution[:, None] * kinetics.transition_matrix
    if not np.allclose(flux, flux.T, rtol=1e-6, atol=1e-12):
        log.info("PCCA+ needs detailed balance, so it is run on the mean of K and its time reversal.")
    result = pcca(normalise_rows(flux + flux.T), n_sets)
    return CoarseGrained(
        result.memberships,
        [states.tolist() for states in result.sets],
        result.coarse_grained_stationary_probability,
        result.coarse_grained_transition_matrix,
    )
