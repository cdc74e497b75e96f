"""What the fine MSM says of the lag, the number of states and the horizon. Lags count rows of its series."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .series import Selection
from .survey import Survey

MOST_CHOSEN_STATES = 10
LONGEST_HORIZON = 64
_RUNGS = (1, 2, 3, 5)  # of the ladder of lags, in each decade
_FEWEST_PAIRS = 100  # that don't overlap, at any lag on the ladder
_WATCHED = 3  # slowest processes, whose timescales must level off
_LEVEL = 0.1  # the growth that is allowed, beyond its standard error
_MOST_NOISE = 0.1  # more growth than this is not put down to chance, however poor the sampling
_SHORTEST_RESOLVED, _WELL_RESOLVED = 1.5, 5  # lags
_FADED, _DIED_AWAY = 3, 5  # timescales
_CRISPNESS = 0.4
_FEW_VISITS, _FLEETING = 20, 0.1  # a process this rare gets no state if it is also this much faster


@dataclass(frozen=True)
class Outlook:
    """The settings of our objective: pairs lie up to `horizon` lags apart; see `choose_crispness`."""

    horizon: int
    crispness: float


class Levelling(NamedTuple):
    """`growth` is by how much a slow timescale still rises at longer lags; None if none could be tried."""

    lag: int
    growth: float | None
    reached: bool


def ladder(selection: Selection) -> list[int]:
    """The lags for which the data hold enough pairs. The first is always among them."""
    lags = [rung * 10**decade for decade in range(9) for rung in _RUNGS]
    return [1, *(lag for lag in lags[1:] if selection.supports(lag, _FEWEST_PAIRS))]


def level_off(survey: Survey) -> Levelling:
    """The shortest lag after which the slowest timescales no longer grow; failing that, grow least."""
    lags, endless = [], survey.endless
    estimates = []
    for lag in ladder(survey.selection):
        lags.append(lag)
        estimates.append(survey.timescales(lag, held_out=False)[:, endless : endless + _WATCHED])
        if lag > estimates[-1][0].max(initial=0) / _SHORTEST_RESOLVED:
            break
    if estimates[0][0].max(initial=0) < 4:  # too fast for any longer lag to say more
        return Levelling(1, 0.0, len(ladder(survey.selection)) > 1)
    least = Levelling(lags[-1], None, False)
    for k, lag in enumerate(lags):
        later = [_growth(estimates[k], times, far) for far, times in zip(lags, estimates) if far >= 2 * lag]
        if not (known := [growth for growth in later if growth is not None]):
            continue
        growth, excess = max(known, key=lambda both: both[1])
        if excess <= _LEVEL:
            return Levelling(lag, growth, True)
        if least.growth is None or growth < least.growth:
            least = Levelling(lag, growth, False)
    return least


def _growth(early: np.ndarray, late: np.ndarray, lag: int) -> tuple[float, float] | None:
    """The worst growth of a timescale that the later lag resolves, and the same less its standard error."""
    resolved = np.flatnonzero(late[0] >= _SHORTEST_RESOLVED * lag)
    if not len(resolved):
        return None
    ratios = np.log(late[:, resolved] / early[:, resolved])
    low, high = np.quantile(ratios[1:], [0.16, 0.84], axis=0)
    excess = ratios[0] - np.minimum((high - low) / 2, _MOST_NOISE)
    return math.expm1(ratios[0, excess.argmax()]), math.expm1(excess.max())


def resolved_processes(survey: Survey) -> int:
    """How many processes deserve a state: those that outlast the lag, down to the fastest confirmed one."""
    times = survey.own_timescales
    fleeting = (survey.visits < _FEW_VISITS) & (times < _FLEETING * survey.slowest)
    # A process that is only just resolved doesn't earn a state for a fleeting one ahead of it.
    least = np.where(np.cumsum(fleeting) > 0, _WELL_RESOLVED, _SHORTEST_RESOLVED) * survey.lag
    outlasting = (times >= least) & ~fleeting
    fastest_confirmed = times[outlasting & survey.confirmed].min(initial=np.inf)
    deserving = np.flatnonzero(outlasting & (times >= fastest_confirmed))
    return int(deserving[-1]) + 1 if len(deserving) else 0


def kept_processes(survey: Survey, resolved: int) -> int:
    """If there are too many, the cut goes into the widest gap in the upper half of what is allowed."""
    most = MOST_CHOSEN_STATES - 1
    if resolved <= most:
        return max(resolved, 1)
    times = survey.cautious_timescales[most // 2 : most + 1]
    return most // 2 + 1 + int(np.argmax(times[:-1] / times[1:]))


def settling_lag(survey: Survey, kept: int) -> int:
    """A longer lag, if there is one at which the motions inside the states are over and the kept ones not."""
    last_kept, first_dropped = survey.cautious_timescales[kept - 1 : kept + 1]
    lag = min(math.ceil(_DIED_AWAY * first_dropped), int(last_kept), ladder(survey.selection)[-1])
    return lag if lag >= max(survey.lag, _FADED * first_dropped) else survey.lag


def choose_crispness(survey: Survey, n_states: int) -> float:
    """The weight of `metastability`: it follows what a lag leaves of the first process that has no state.

    If that is nothing, the model fits the data, and the likelihood is best left alone. Otherwise it would
    blur χ to predict that process too, and a blurred χ shortens the slow ones.
    """
    return _CRISPNESS * math.exp(-2 * survey.lag / survey.cautious_timescales[n_states - 1])


def choose_horizon(survey: Survey) -> int:
    """How many lags ahead a fit should look: a power of two, up to half of the slowest timescale."""
    horizon = 1
    while 2 * horizon <= min(LONGEST_HORIZON, survey.slowest / survey.lag / 2) and survey.selection.supports(
        2 * horizon * survey.lag, _FEWEST_PAIRS
    ):
        horizon *= 2
    return horizon
