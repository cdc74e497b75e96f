"""The settings of our objective, "ml-slow", as the fine MSM suggests them."""

import math
from dataclasses import dataclass

from .._markov import FineMSM
from .lag import FEWEST_PAIRS

LONGEST_HORIZON = 64
_CRISPNESS = 0.4


@dataclass(frozen=True)
class SlowObjective:
    """The settings of our objective: pairs lie up to `horizon` lags apart; see `choose_crispness`."""

    horizon: int
    crispness: float


def choose_crispness(fine_msm: FineMSM, n_states: int) -> float:
    """The weight of `metastability`: it follows what a lag leaves of the first process that has no state.

    If that is nothing, the model fits the data, and the likelihood is best left alone. Otherwise it would
    blur χ to predict that process too, and a blurred χ shortens the slow ones.
    """
    return _CRISPNESS * math.exp(-2 * fine_msm.lag / fine_msm.cautious_timescales[n_states - 1])


def choose_horizon(fine_msm: FineMSM) -> int:
    """How many lags ahead a fit should look: a power of two, up to half of the slowest timescale."""
    horizon = 1
    while 2 * horizon <= min(
        LONGEST_HORIZON, fine_msm.slowest / fine_msm.lag / 2
    ) and fine_msm.subset.supports(2 * horizon * fine_msm.lag, FEWEST_PAIRS):
        horizon *= 2
    return horizon
