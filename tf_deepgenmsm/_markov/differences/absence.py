"""What it means that one system never entered a state which another did.

If both enter it at one rate, and the other did so n times, then none in a time that is r times as long has
the chance (1 + r)⁻ⁿ. Solved for a chance of 5%, that also bounds the rate, and with the other's lifetime the
population.
"""

import math
from typing import NamedTuple

from .estimates import LEVEL


class Visitor(NamedTuple):
    """A system that was in the state.

    Attributes:
        visits: how many independent ones it completed.
        odds: its time inside, over its time outside.
        exposure: the absent system's time in the states from which the visits began, over the visitor's.
    """

    visits: float
    odds: float
    exposure: float


def p_value_of_absence(visitor: Visitor) -> float:
    """Two-sided, like the others."""
    return min(1.0, 2 * (1 + visitor.exposure) ** -visitor.visits)


def odds_if_absent(visitor: Visitor) -> float:
    """The most that they can be, if the state lives no longer in the absent system than in the visitor."""
    if visitor.exposure <= 0 or visitor.visits < 0.1:
        return math.inf
    return visitor.odds / visitor.exposure * (LEVEL ** (-1 / visitor.visits) - 1)
