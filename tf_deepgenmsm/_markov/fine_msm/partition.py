"""Which cells make which state: the metastable sets, and a set for a ligand's loose complexes.

A ligand may come and go much faster than its complexes change. The slowest processes alone would then put
the free ligand in one state with some of its complexes.
"""

from collections.abc import Iterable

import numpy as np

from .msm import FineMSM
from .spectrum import count_jumps, metastable_sets, own_timescales

_LASTING = 0.75  # lags
_LEAST_LOOSE, _LEAST_FREE = 0.1, 0.01  # shares of the set that holds the free ligand


def states_of_cells(fine_msm: FineMSM, n_states: int, *, loose_state: bool) -> np.ndarray:
    """With `loose_state`, the last is for the loose complexes."""
    if not loose_state:
        return _slowest_sets(fine_msm, n_states)
    fewer = _slowest_sets(fine_msm, n_states - 1)
    return np.where(_free_and_loose(fine_msm, fewer)[1], n_states - 1, fewer)


def hides_binding(fine_msm: FineMSM, n_states: int) -> bool:
    """Whether the metastable sets would hide loose complexes that last about a lag."""
    if fine_msm.series.touching is None:
        return False
    return (
        _loose_lifetime(fine_msm, _slowest_sets(fine_msm, n_states), fine_msm.lag) >= _LASTING * fine_msm.lag
    )


def lags_showing_binding(fine_msm: FineMSM, n_states: int, lags: Iterable[int]) -> list[int]:
    """Those that are outlasted by loose complexes which the metastable sets would hide."""
    if fine_msm.series.touching is None:
        return []
    sets = _slowest_sets(fine_msm, n_states)
    return [lag for lag in lags if _loose_lifetime(fine_msm, sets, lag) >= lag]


def _slowest_sets(fine_msm: FineMSM, count: int) -> np.ndarray:
    if count == 1:
        return np.zeros(len(fine_msm.cells), int)
    times = np.minimum(fine_msm.cautious_timescales[: count - 1], len(fine_msm.labels))
    return metastable_sets(fine_msm.functions[:, : count - 1], times, fine_msm.counts.sum(1))


def _free_and_loose(fine_msm: FineMSM, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the set that holds the free ligand, and those among them in which it mostly touches."""
    size = np.bincount(fine_msm.labels, minlength=len(sets))
    touching = np.bincount(fine_msm.labels, fine_msm.series.touching, len(sets))
    free = sets == np.bincount(sets, size - touching).argmax()
    return free, free & (touching > size / 2)


def _loose_lifetime(fine_msm: FineMSM, sets: np.ndarray, lag: int) -> float:
    """The timescale of touching within the free set, as it appears at one lag. Zero if it hardly varies."""
    (free, loose), labels = _free_and_loose(fine_msm, sets), fine_msm.labels
    share = loose[labels].sum() / max(free[labels].sum(), 1)
    if not _LEAST_LOOSE < share < 1 - _LEAST_FREE:
        return 0.0
    first, last = fine_msm.subset.pairs(lag)
    counts = count_jumps(labels[first], labels[last], len(sets)) * np.outer(free, free)
    return float(own_timescales((loose - share)[:, None], counts, lag)[0])
