"""Every system's population of every state, allowing for the states that its runs did not reach."""

import math
from collections.abc import Mapping
from dataclasses import replace

from scipy.special import expit, logit

from ..._markov import Estimate, odds_if_absent, p_value_of_absence
from .system import SystemFigures

_LOOSE = 0.25  # if the states that were missed may hold more, the others' populations are only bounded
_MOST_LOG_ODDS = 50


def log_odds_in(system: SystemFigures, systems: Mapping[str, SystemFigures]) -> dict[int, Estimate]:
    """By state, if any system visits it. Whatever the missed states may hold, the others may lack."""
    found, missed_odds = {}, 0.0
    for state in system.missed:
        visitors = [each for each in systems.values() if state not in each.unvisited]
        bounds = [
            odds_if_absent(each.as_visitor(state, system))
            for each in visitors
            if each.is_timed and system.is_timed and system.log_odds
        ]
        if visitors:
            found[state] = Estimate(math.nan, -math.inf, math.log(max(bounds, default=math.inf) + 1e-300))
            missed_odds += max(bounds or [_most_odds(state, each) for each in visitors])
    seen_share = 1 / (1 + missed_odds)
    if len(system.log_odds) == 1 and not found:  # there is no other state that it could be in
        return {}
    for state, own in system.log_odds.items():
        least = float(logit(expit(own.value) * seen_share)) if missed_odds else own.value
        is_guess = seen_share >= 1 - _LOOSE and len(system.log_odds) > 1
        found[state] = replace(own, value=own.value if is_guess else math.nan, least=least)
    return found


def _most_odds(state: int, visitor: SystemFigures) -> float:
    """Without times nothing bounds a missed state. It may at least be as common as where it was seen."""
    own = visitor.log_odds.get(state)
    return math.inf if own is None else math.exp(min(own.ends[1], _MOST_LOG_ODDS))


def p_value_of_state(
    state: int, one: SystemFigures, other: SystemFigures, difference: Estimate
) -> float | None:
    """None if no test can be made."""
    is_unbounded = difference.least == -math.inf and difference.most == math.inf
    if is_unbounded or not (one.is_testable and other.is_testable):
        return None
    for visitor, absent in ((one, other), (other, one)):
        if state in absent.missed:
            if state not in visitor.log_odds or not (visitor.is_timed and absent.is_timed):
                return None
            is_within_bound = difference.least <= 0 <= difference.most
            return 1.0 if is_within_bound else p_value_of_absence(visitor.as_visitor(state, absent))
    return difference.p_value
