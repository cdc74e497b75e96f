"""All that a report draws from the model. It is TensorFlow's work, so a thread does it beside the rest."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ... import analysis
from ..._io import Trajectories
from ..._models.base import DeepMSM
from ..._models.deep_gen_msm import DeepGenMSM
from .projection import Projection

_MOST_STEPS, _GENERATED_FLOATS = 250_000, 2**23
_INDEPENDENT = 20_000
_REWIRED = (100, 1024)  # draws from each state, at least and at most


@dataclass(frozen=True)
class GeneratedSamples:
    """The first two are projected frames. A trajectory's are too correlated for a histogram."""

    trajectory: Future[np.ndarray] | None  # None for a reweighted model, or if no page shows it
    independent: Future[np.ndarray]
    rewiring_error: Future[float | None]
    quality: Future[analysis.Quality | None]


@contextmanager
def drawing(
    model: DeepMSM,
    data: Trajectories,
    held_out: Trajectories | None,
    project: Projection,
    seed: int,
    with_trajectory: bool,
) -> Iterator[GeneratedSamples]:
    steps = min(_MOST_STEPS, _GENERATED_FLOATS // int(np.prod(data.spec.shape)), model.internals.frame_budget)

    def independent() -> np.ndarray:
        size = min(steps, _INDEPENDENT)
        parts = range(-(-min(_INDEPENDENT, model.internals.frame_budget) // size))
        return np.concatenate([project(model.sample_stationary(size, seed=seed + k)) for k in parts])

    def quality() -> analysis.Quality | None:
        if model.topology is None:
            return None
        return analysis.generator_quality(model, data, held_out=held_out, seed=seed)

    worker = ThreadPoolExecutor(1)
    try:
        yield GeneratedSamples(
            worker.submit(lambda: project(model.generate(steps, seed=seed))) if with_trajectory else None,
            worker.submit(independent),
            worker.submit(_rewiring_error, model, seed),
            worker.submit(quality),
        )
    finally:
        worker.shutdown(wait=False, cancel_futures=True)


def _rewiring_error(model: DeepMSM, seed: int) -> float | None:
    """How much probability χ moves out of the states for which G drew its frames, beyond the noise."""
    if not (isinstance(model, DeepGenMSM) and model.next_state_first):
        return None
    draws, errors = int(np.clip(model.internals.frame_budget // model.n_states, *_REWIRED)), []
    visited = model.kinetics.visited
    for i in visited:
        frames, states = next(model.sampler.stream(1, trajectories=draws, state=i, seed=seed + i))
        chi = model.encode(frames[:, 0])
        if model.internals.metadata.reweighting is not None:
            chi = np.eye(model.n_states)[chi.argmax(1)]
        moved = chi - np.eye(model.n_states)[states[:, 0]]
        noise = moved.std(0) / np.sqrt(draws)
        errors.append(np.maximum(np.abs(moved.mean(0)) - noise, 0).sum() / 2)
    return float(model.stationary_distribution[visited] @ errors)
