"""Every system's population of every state, allowing for the states that its runs did not reach."""

import math
from collections.abc import Mapping
from dataclasses import replace

from scipy.special import expit, logit

from ..._markov import Estimate, odds_if_absent, p_value_of_absence
from .system import SystemFigures

_LOOSE = 0.25  # if the states that were missed may hold more, the others' populations are only bounded


def log_odds_in(system: SystemFigures, systems: Mapping[str, SystemFigures]) -> dict[int, Estimate]:
    """By state. Whatever the missed states may hold, the others may lack."""
    if not system.log_odds:
        return {state: Estimate(math.nan, -math.inf, math.inf) for state in system.unvisited}
    missed = {state: _most_odds(state, system, systems) for state in [*system.unvisited, *system.left]}
    seen_share = 1 / (1 + sum(missed.values()))
    found = {state: Estimate(math.nan, -math.inf, math.log(odds + 1e-300)) for state, odds in missed.items()}
    for state, own in system.log_odds.items():
        least = float(logit(expit(own.value) * seen_share)) if missed else own.value
        is_guess = seen_share >= 1 - _LOOSE and len(system.log_odds) > 1
        found[state] = replace(own, value=own.value if is_guess else math.nan, least=least)
    return found


def _most_odds(state: int, absent: SystemFigures, systems: Mapping[str, SystemFigures]) -> float:
    """By the system in which the state lives longest."""
    visitors = [each for each in systems.values() if state not in each.unvisited]
    return max((odds_if_absent(each.as_visitor(state, absent)) for each in visitors), default=0.0)


def p_value_of_state(state: int, one: SystemFigures, other: SystemFigures, difference: Estimate) -> float:
    for visitor, absent in ((one, other), (other, one)):
        if state in (*absent.unvisited, *absent.left):
            is_regular = state in visitor.log_odds
            return p_value_of_absence(visitor.as_visitor(state, absent)) if is_regular else 1.0
    return difference.p_value
