"""The jumps between states that the runs make, beside those expected if the rates were the same everywhere.

The expectation is given where each run was, so it needs no equilibrium. It is also given how long the run had
been there, as in a log-rank test, so dwell times need not be exponential.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from ..._data import FrameStore, Trajectories
from ..._markov import FrameSubset, likeliest_states

_MOST_FRAMES = 2**20
_FEWEST_JUMPS = 10  # between two states, for their rates to be compared
_SETTLING = 3  # steps, in which a run that was started on a barrier falls off it and is seen to have done so
_AGES_PER_DOUBLING = 2
_REMEMBERED = 0.25  # of a mean stay. Recrossings come sooner; and much more would hide a change of the rates


class Exposure:
    """The steps of the runs, from one frame to that a lag later, or further if the frames are very many.

    A jump counts once two frames in a row are in the new state. The first steps of each run are left out.

    Attributes:
        step: its length in ticks.
        frames, runs: where each step starts.
        pairs: [pairs, 2], the states between which the runs jump often enough to compare rates.
        transitions: how many jumps there are between those.
        later_transitions: how many of them are not the first of their run.
    """

    def __init__(self, chi: FrameStore, data: Trajectories, shift: int) -> None:
        self._m = m = chi.shape[0]
        self.step = max(shift, len(chi) // _MOST_FRAMES)
        frames = FrameSubset.of_all(data, self.step).frames
        runs = data.runs_of(frames)
        begins_run = np.diff(runs, prepend=-1) > 0
        likeliest = likeliest_states(chi)[frames].astype(np.int64)
        states = likeliest[_latest(begins_run | (np.diff(likeliest, prepend=-1) == 0))]
        arrivals = _latest(begins_run | (np.diff(states, prepend=-1) != 0))

        has_settled = np.arange(len(frames)) - _latest(begins_run) >= _SETTLING
        steps = np.flatnonzero(has_settled[:-1] & ~begins_run[1:])
        self.frames, self.runs = frames[steps], runs[steps]
        self._origins, self._targets = states[steps], states[steps + 1]
        self._ages = steps - arrivals[steps]
        self._is_first_stay = begins_run[arrivals[steps]]

        jumps = _table(self._origins, self._targets, (m, m)).toarray()
        is_compared = np.triu(jumps + jumps.T >= _FEWEST_JUMPS, 1)
        self.pairs = np.argwhere(is_compared)
        is_counted = (is_compared | is_compared.T)[self._origins, self._targets]
        self.transitions = int(is_counted.sum())
        self.later_transitions = int(np.sum(is_counted & ~self._is_first_stay))

    def counts(self, blocks: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Sum the steps by their `blocks`, into [blocks, pairs, 2 directions, 2]: jumps seen and expected."""
        n, kinds, m = int(blocks.max()) + 1, self._kinds, self._m
        hazards = _table(kinds, self._targets, (int(kinds.max()) + 1, m)).toarray()
        hazards /= np.maximum(hazards.sum(1, keepdims=True), 1)
        places = blocks * m + self._origins
        seen = _table(places, self._targets, (n * m, m)).toarray()
        expected = _table(places, kinds, (n * m, len(hazards))) @ hazards
        both = np.stack([seen, expected], -1).reshape(n, m, m, 2)
        return both[:, pairs, pairs[:, ::-1]]

    @cached_property
    def _kinds(self) -> np.ndarray:
        """Steps of one kind share their rates: they are in one state, and about as far into a stay.

        A run's first stay began anywhere in its state, and the others at its border, so they are kept apart.
        A long stay forgets all that, or else a run that is stuck would set its own rate.
        """
        steps = np.bincount(self._origins)
        exits = np.bincount(self._origins, self._origins != self._targets)
        mean_stay = (steps / np.maximum(exits, 1))[self._origins]
        ages = (_AGES_PER_DOUBLING * np.log2(1 + self._ages)).astype(np.int64)
        histories = np.where(self._ages < _REMEMBERED * mean_stay, 1 + 2 * ages + self._is_first_stay, 0)
        return histories * self._m + self._origins


def _latest(is_marked: np.ndarray) -> np.ndarray:
    """Return, for each place, the last marked one up to it."""
    return np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), 0))


def _table(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> coo_array:
    return coo_array((np.ones(len(rows)), (rows, columns)), shape)
