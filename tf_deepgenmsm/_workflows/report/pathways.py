"""The main routes of the slowest processes."""

from dataclasses import dataclass

import numpy as np

from ... import analysis
from ..._markov import Kinetics, active_ends, reaching

_MOST_PROCESSES, _MOST_ROUTES = 3, 5
_FRACTION = 0.95  # of the flux
_FEWEST_PAIRS = 0.5  # of the data must be expected to start a path


@dataclass(frozen=True)
class Pathways:
    """Between the commonest states at the two ends of a process. `routes` are (states, share of the flux)."""

    process: int
    source: int
    target: int
    passage_time: float
    routes: list[tuple[list[int], float]]


def main_pathways(kinetics: Kinetics) -> list[Pathways]:
    """A process that was seen in one direction only is given in that direction."""
    if kinetics.counts is None or not kinetics.physical:
        return []
    K, found = kinetics.observed_matrix, {}
    weight = kinetics.stationary_distribution if kinetics.is_joined else kinetics.counts
    for k, seen in enumerate(kinetics.crossings or ()):
        if not (seen.forward or seen.backward) or not kinetics.lag_time <= kinetics.timescales[k] < np.inf:
            continue
        ends = [max(side, key=lambda state: weight[state]) for side in active_ends(kinetics, k)]
        source, target = ends if seen.forward else ends[::-1]
        if (source, target) in found or not reaching(K, np.arange(len(K)) == target)[source]:
            continue
        flux = analysis.reactive_flux(kinetics, source, target, fraction=_FRACTION)
        if flux.total_flux * kinetics.lag_time * kinetics.visits.sum() >= _FEWEST_PAIRS:
            time = float(analysis.passage_times(kinetics)[source, target])
            found[source, target] = Pathways(k + 1, source, target, time, flux.pathways[:_MOST_ROUTES])
        if len(found) == _MOST_PROCESSES:
            break
    return list(found.values())
