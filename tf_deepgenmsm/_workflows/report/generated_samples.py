"""All that a report draws from the model. It is TensorFlow's work, so threads do it beside the rest.

The steps of a trajectory that leave one state are independent draws from that state. So one trajectory serves
every check, and more frames are drawn only from the states that it left too seldom.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.errors import warnings_ignored
from ..._common.threads import Piece
from ..._data import Trajectories
from ..._markov import normalise_rows
from ..._models.base import DeepMSM
from ..._models.deep_gen_msm import DeepGenMSM
from ...analysis import Quality
from ...analysis._molecule_quality import QualityCheck
from .state_map import Projection

_MOST_STEPS, _GENERATED_FLOATS = 250_000, 2**23
_INDEPENDENT = 20_000
_REWIRED = (100, 1024)  # draws from each state: at least, and at most on average

Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From frames, and the states for which they were drawn, to what a check keeps of them."""


@dataclass(frozen=True)
class GeneratedSamples:
    """The first two are projected frames. A trajectory's are too correlated for a histogram."""

    trajectory: np.ndarray | None  # None for a reweighted model
    independent: np.ndarray
    rewiring_error: float | None  # of G, where K does not come from it
    molecules: np.ndarray | None


class Drawing(NamedTuple):
    """What is under way. The `workers` have a thread to spare, for the check of motion."""

    samples: Future[GeneratedSamples]
    quality: Future[Quality | None]
    workers: Executor


class _Quota:
    """The landings that one check wants: `counts` of them from each state."""

    def __init__(self, counts: np.ndarray, measure: Measure) -> None:
        self.lacking, self._measure = np.array(counts, int), measure
        self._parts: list[list[np.ndarray]] = [[] for _ in counts]

    def offer(self, origins: np.ndarray, frames: np.ndarray, states: np.ndarray) -> None:
        for origin in np.flatnonzero(self.lacking):
            if len(taken := np.flatnonzero(origins == origin)[: self.lacking[origin]]):
                self._parts[origin].append(self._measure(frames[taken], states[taken]))
                self.lacking[origin] -= len(taken)

    def of(self, origin: int) -> np.ndarray:
        return np.concatenate(self._parts[origin])

    def joined(self) -> np.ndarray:
        return np.concatenate([part for parts in self._parts for part in parts])


@contextmanager
def drawing(
    model: DeepMSM, data: Trajectories, held_out: Trajectories | None, project: Projection, seed: int
) -> Iterator[Drawing]:
    check = None if model.topology is None else QualityCheck(model, data, held_out)
    workers, given_up = ThreadPoolExecutor(3), threading.Event()
    try:
        samples = workers.submit(_draw, model, project, check, seed, given_up)
        yield Drawing(samples, workers.submit(_quality, check, samples), workers)
    finally:
        given_up.set()
        workers.shutdown(wait=False)


def _quality(check: QualityCheck | None, samples: Future[GeneratedSamples]) -> Quality | None:
    if check is None:
        return None
    check.prepare()
    molecules = samples.result().molecules
    assert molecules is not None
    return check.score(molecules)


def _draw(
    model: DeepMSM, project: Projection, check: QualityCheck | None, seed: int, given_up: threading.Event
) -> GeneratedSamples:
    rng, budget = np.random.default_rng(seed), model.internals.frame_budget
    steps = min(_MOST_STEPS, _GENERATED_FLOATS // int(np.prod(model.frame_spec.shape)), budget)
    is_visited = np.isin(np.arange(model.n_states), model.kinetics.estimate.visited)
    pi = normalise_rows(model.stationary_distribution * is_visited)
    independent = _Quota(rng.multinomial(min(_INDEPENDENT, budget), pi), lambda frames, _: project(frames))
    molecules = rewired = trajectory = None
    if check is not None:
        chi = model.encode(check.starts()).astype(np.float64)
        origins = rng.multinomial(1, normalise_rows((chi + 1e-12) * is_visited))
        molecules = _Quota(origins.sum(0), lambda frames, _: frames)
    if isinstance(model, DeepGenMSM) and model.next_state_first:
        rewired = _rewiring_quota(model, pi, is_visited)
    quotas = [quota for quota in (independent, molecules, rewired) if quota is not None]
    if not model.kinetics.estimate.is_reweighted:
        with warnings_ignored("connection"):  # the verdict says it
            stream = model.sampler.stream(steps, seed=seed)
        trajectory = project(_trajectory(_until(given_up, stream), quotas))
    for origins in _until(given_up, _lacking(quotas, steps)):
        frames, states = model.sampler.landings(origins, int(rng.integers(2**63)))
        for quota in quotas:
            quota.offer(origins, frames, states)
    return GeneratedSamples(
        trajectory,
        independent.joined(),
        None if rewired is None else _rewiring_error(model, rewired),
        None if molecules is None else molecules.joined(),
    )


def _until(given_up: threading.Event, pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Python waits for threads before it exits, so a report that fails must end its draws."""
    for piece in pieces:
        if given_up.is_set():
            raise CancelledError
        yield piece


def _trajectory(stream: Iterable[tuple[np.ndarray, np.ndarray]], quotas: list[_Quota]) -> np.ndarray:
    frames, states = (np.concatenate(parts, 1)[0] for parts in zip(*stream))
    for quota in quotas:
        quota.offer(states[:-1], frames[1:], states[1:])
    return frames


def _lacking(quotas: list[_Quota], most_at_once: int) -> Iterator[np.ndarray]:
    """The states from which frames are still to be drawn."""
    counts = np.max([quota.lacking for quota in quotas], 0)
    origins = np.repeat(np.arange(len(counts)), counts)
    for first in range(0, len(origins), most_at_once):
        yield origins[first : first + most_at_once]


def _rewiring_quota(model: DeepMSM, pi: np.ndarray, is_visited: np.ndarray) -> _Quota:
    """The states count by their populations, so draws in that proportion leave the least noise."""
    total = min(model.internals.frame_budget, _REWIRED[1] * model.n_states)

    def moved(frames: np.ndarray, states: np.ndarray) -> np.ndarray:
        chi = model.internals.estimator.assignments(model.encode(frames))
        return chi - model.internals.estimator.mean_assignments(model.kinetics.estimate)[states]

    return _Quota(np.maximum(total * pi, _REWIRED[0]) * is_visited, moved)


def _rewiring_error(model: DeepMSM, rewired: _Quota) -> float:
    """How much probability χ moves out of the states for which G drew its frames, beyond the noise."""
    visited, errors = model.kinetics.estimate.visited, []
    for moved in map(rewired.of, visited):
        noise = moved.std(0) / np.sqrt(len(moved))
        errors.append(np.maximum(np.abs(moved.mean(0)) - noise, 0).sum() / 2)
    return float(model.stationary_distribution[visited] @ errors)
