"""The main routes of the slowest processes."""

from dataclasses import dataclass

from ... import analysis
from ..._markov import Kinetics, active_ends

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
    """None for a process that was not seen both ways: flux is a property of equilibrium."""
    if len(kinetics.closed_sets) > 1 or kinetics.counts is None:
        return []
    pi, found = kinetics.stationary_distribution, {}
    for k, seen in enumerate(kinetics.crossings or ()):
        if not (seen.forward and seen.backward and kinetics.timescales[k] >= kinetics.lag_time):
            continue
        source, target = (max(side, key=lambda state: pi[state]) for side in active_ends(kinetics, k))
        if (source, target) in found or not {source, target} <= set(kinetics.closed_sets[0].tolist()):
            continue
        flux = analysis.reactive_flux(kinetics, source, target, fraction=_FRACTION)
        if flux.total_flux * kinetics.lag_time * kinetics.counts.sum() >= _FEWEST_PAIRS:
            time = float(analysis.passage_times(kinetics)[source, target])
            found[source, target] = Pathways(k + 1, source, target, time, flux.pathways[:_MOST_ROUTES])
        if len(found) == _MOST_PROCESSES:
            break
    return list(found.values())
