"""Systems whose frames are independent samples, as from a structure generator, and no trajectory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._common.time_units import are_comparable, converted
from .._continuity import is_explored, memory_of
from .._data import FrameStore, Trajectories, Weights

_FEWEST_PAIRS = 40  # fewer can hardly show a memory
_SHORTEST_RUN = 100  # frames of the other systems
_FORMULA = "Weights: all equal, since no frame shows a trace of the one before."


@dataclass(frozen=True, eq=False)
class SampleWeights(Weights):
    """Those of independent samples, which have populations and no rates."""

    are_of_samples: ClassVar[bool] = True


def are_samples(runs: Trajectories) -> bool:
    return isinstance(runs.weights, SampleWeights)


def with_samples_marked(systems: Mapping[str, Trajectories]) -> dict[str, Trajectories]:
    """Give `SampleWeights` to the plain systems in which no frame shows a trace of the one before."""
    return {name: _marked(runs) for name, runs in systems.items()}


def _marked(runs: Trajectories) -> Trajectories:
    if runs.weights is not None or is_explored(runs):
        return runs
    series = runs
    if max(runs.lengths) == 1:  # each structure has a file of its own
        series = replace(runs, lengths=(len(runs),), names=runs.names[:1], stamps=runs.stamps[:1])
    if series.timeline.pair_count(1) < _FEWEST_PAIRS or memory_of(series)[0]:
        return runs
    logs = FrameStore(()).extend([np.zeros(len(runs.frames), np.float32)])
    return replace(series, weights=SampleWeights(logs, formula=_FORMULA))


def could_be_a_run(samples: Trajectories, systems: Mapping[str, Trajectories]) -> bool:
    """Tell whether their times would make them a run of some length, beside the plain systems."""
    plain = [runs for runs in systems.values() if runs.weights is None]
    if not all(are_comparable(runs.time_unit, samples.time_unit) for runs in plain):
        return False
    steps = [converted(runs.dt * runs.stride, runs.time_unit, samples.time_unit) for runs in plain]
    return len(samples.frames) * samples.dt * samples.stride >= _SHORTEST_RUN * max(steps, default=np.inf)
