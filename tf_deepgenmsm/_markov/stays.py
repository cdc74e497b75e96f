"""Stays in *cores*: sets of frames that clearly belong somewhere.

A frame counts for the core that was last visited, so recrossings of a barrier are no events. Core 0 is
special: for a ligand, it is the solvent. -1 stands for no core.
"""

from typing import NamedTuple

import numpy as np

from .._io import Trajectories

_UNLIKELY = 0.01


def last_core(cores: np.ndarray, data: Trajectories) -> np.ndarray:
    """For each frame, the last of `cores` in its run that is not -1; before the first, -1."""
    is_known = cores >= 0
    is_known[data.starts] = True
    return cores[np.maximum.accumulate(np.where(is_known, np.arange(len(cores)), 0))]


class _Stays(NamedTuple):
    """Of one walker, in order. `is_first` and `is_last` are within its run."""

    core: np.ndarray
    length: np.ndarray
    is_first: np.ndarray
    is_last: np.ndarray

    @classmethod
    def of(cls, cores: np.ndarray, data: Trajectories) -> "_Stays":
        last = last_core(cores, data)
        starts = np.union1d(data.starts, 1 + np.flatnonzero(np.diff(last)))
        is_first = np.isin(starts, data.starts)
        return cls(last[starts], np.diff(starts, append=len(last)), is_first, np.roll(is_first, -1))


def stumbles(cores: np.ndarray, data: Trajectories, least: int) -> np.ndarray:
    """[frames, walkers]: stays of under `least` frames, from one core and back to it. Core 0 has no part."""
    found = []
    for own in cores.T:
        stays = _Stays.of(own, data)
        before, after = np.roll(stays.core, 1), np.roll(stays.core, -1)
        returns = (before == after) & (before > 0) & ~stays.is_first & ~stays.is_last
        found.append(np.repeat(returns & (stays.core > 0) & (stays.length < least), stays.length))
    return np.stack(found, 1)


def lasting_stays(cores: np.ndarray, core: int, data: Trajectories) -> np.ndarray:
    """[frames, walkers]: stays that outlive their runs, and are too long to be like those that ended.

    The core then hides something that was never left, and the rate of the others says nothing of it.
    """
    each = [_Stays.of(own, data) for own in cores.T]
    stays = _Stays(*map(np.concatenate, zip(*each)))
    is_own = stays.core == core
    ended, open_ended = np.sum(is_own & ~stays.is_last), np.sort(stays.length[is_own & stays.is_last])[::-1]
    rest = np.maximum(stays.length[is_own].sum() - np.cumsum(open_ended), 1)
    chance = is_own.sum() * (1 + open_ended / rest) ** -float(ended)  # that any of them is as long
    least = open_ended[chance < _UNLIKELY].min(initial=len(cores) + 1)
    return np.stack(
        [np.repeat((s.core == core) & s.is_last & (s.length >= least), s.length) for s in each], 1
    )
