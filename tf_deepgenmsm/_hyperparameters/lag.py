"""The choice of lag, from the fine MSM's implied timescales. Lags count rows of its subset of frames."""

import math
from typing import NamedTuple

import numpy as np

from .._markov import FineMSM, FrameSubset

_RUNGS = (1, 2, 3, 5)  # of the candidate lags, in each decade
FEWEST_PAIRS = 100  # that don't overlap, at any candidate lag
_WATCHED = 3  # slowest processes, whose timescales must level off
_LEVEL = 0.1  # the growth that is allowed, beyond its standard error
_MOST_NOISE = 0.1  # more growth than this is not put down to chance, however poor the sampling
SHORTEST_RESOLVED = 1.5  # lags
_FADED, _DIED_AWAY = 3, 5  # timescales


class Plateau(NamedTuple):
    """`growth` is by how much a slow timescale still rises at longer lags; None if none could be tried.

    `lag` counts rows of the subset, which lie `step` kept frames apart.
    """

    lag: int
    step: int
    growth: float | None
    reached: bool

    @property
    def shift(self) -> int:
        return self.lag * self.step


def candidate_lags(subset: FrameSubset) -> list[int]:
    """The lags for which the data hold enough pairs. The first is always among them."""
    lags = [rung * 10**decade for decade in range(9) for rung in _RUNGS]
    return [1, *(lag for lag in lags[1:] if subset.supports(lag, FEWEST_PAIRS))]


def find_plateau(fine_msm: FineMSM) -> Plateau:
    """Of several systems, the latest that the runs of all of them allow."""
    latest = max(
        map(_own_plateau, fine_msm.by_system), key=lambda plateau: (plateau.lag, not plateau.reached)
    )
    longest = _longest_lag(fine_msm)
    return latest if latest.lag <= longest else Plateau(longest, latest.step, None, False)


def _longest_lag(fine_msm: FineMSM) -> int:
    return min(candidate_lags(own.subset)[-1] for own in fine_msm.by_system)


def _own_plateau(fine_msm: FineMSM) -> Plateau:
    """The shortest lag after which the slowest timescales no longer grow; failing that, grow least."""
    lags, endless, step = [], fine_msm.endless, fine_msm.subset.step
    estimates = []
    for lag in candidate_lags(fine_msm.subset):
        lags.append(lag)
        estimates.append(fine_msm.timescales(lag, held_out=False)[:, endless : endless + _WATCHED])
        if lag > estimates[-1][0].max(initial=0) / SHORTEST_RESOLVED:
            break
    if estimates[0][0].max(initial=0) < 4:  # too fast for any longer lag to say more
        return Plateau(1, step, 0.0, len(candidate_lags(fine_msm.subset)) > 1)
    least = Plateau(lags[-1], step, None, False)
    for k, lag in enumerate(lags):
        later = [_growth(estimates[k], times, far) for far, times in zip(lags, estimates) if far >= 2 * lag]
        if not (known := [growth for growth in later if growth is not None]):
            continue
        growth, excess = max(known, key=lambda both: both[1])
        if excess <= _LEVEL:
            return Plateau(lag, step, growth, True)
        if least.growth is None or growth < least.growth:
            least = Plateau(lag, step, growth, False)
    return least


def _growth(early: np.ndarray, late: np.ndarray, lag: int) -> tuple[float, float] | None:
    """The worst growth of a timescale that the later lag resolves, and the same less its standard error."""
    resolved = np.flatnonzero(late[0] >= SHORTEST_RESOLVED * lag)
    if not len(resolved):
        return None
    ratios = np.log(late[:, resolved] / early[:, resolved])
    low, high = np.quantile(ratios[1:], [0.16, 0.84], axis=0)
    excess = ratios[0] - np.minimum((high - low) / 2, _MOST_NOISE)
    return math.expm1(ratios[0, excess.argmax()]), math.expm1(excess.max())


def decorrelation_lag(fine_msm: FineMSM, kept: int) -> int:
    """A longer lag, if there is one at which the motions inside the states are over and the kept ones not."""
    last_kept, first_dropped = fine_msm.shortest_timescale(kept), fine_msm.cautious_timescales[kept]
    lag = min(math.ceil(_DIED_AWAY * first_dropped), int(last_kept), _longest_lag(fine_msm))
    return lag if lag >= max(fine_msm.lag, _FADED * first_dropped) else fine_msm.lag
