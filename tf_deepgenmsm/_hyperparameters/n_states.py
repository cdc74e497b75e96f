"""How many states the fine MSM calls for."""

import numpy as np

from .._markov import FineMSM
from .lag import SHORTEST_RESOLVED

MOST_CHOSEN_STATES = 10
_FEW_VISITS, _FLEETING = 20, 0.1  # a process this rare gets no state if it is also this much faster
_WELL_RESOLVED = 5  # lags


def resolved_processes(fine_msm: FineMSM) -> int:
    """How many processes deserve a state: those that outlast the lag, down to the fastest confirmed one."""
    times = fine_msm.own_timescales
    fleeting = (fine_msm.visits < _FEW_VISITS) & (times < _FLEETING * fine_msm.slowest)
    # A process that is only just resolved doesn't earn a state for a fleeting one ahead of it.
    least = np.where(np.cumsum(fleeting) > 0, _WELL_RESOLVED, SHORTEST_RESOLVED) * fine_msm.lag
    outlasting = (times >= least) & ~fleeting
    fastest_confirmed = times[outlasting & fine_msm.confirmed].min(initial=np.inf)
    deserving = np.flatnonzero(outlasting & (times >= fastest_confirmed))
    return int(deserving[-1]) + 1 if len(deserving) else 0


def kept_processes(fine_msm: FineMSM, resolved: int) -> int:
    """If there are too many, the cut goes into the widest gap in the upper half of what is allowed."""
    most = MOST_CHOSEN_STATES - 1
    if resolved <= most:
        return max(resolved, 1)
    times = fine_msm.cautious_timescales[most // 2 : most + 1]
    return most // 2 + 1 + int(np.argmax(times[:-1] / times[1:]))
