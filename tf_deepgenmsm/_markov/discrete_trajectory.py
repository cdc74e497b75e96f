"""The state of each frame, run-length encoded as stays. Times count frames."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .crossings import SHORT_EXCURSION
from .estimate import is_event
from .matrices import count_jumps

NOWHERE = -1  # the state of frames that count for none


@dataclass(frozen=True, eq=False)
class DiscreteTrajectory:
    """Stay k is in `state[k]`, from frame `start[k]` up to the next. `edges` bound the runs."""

    state: np.ndarray
    start: np.ndarray
    edges: np.ndarray
    n_states: int

    @classmethod
    def of(cls, path: np.ndarray, edges: np.ndarray, n_states: int) -> Self:
        """From the state of each frame."""
        start = np.union1d(edges[:-1], 1 + np.flatnonzero(path[1:] != path[:-1]))
        return cls(path[start].astype(np.int16), start, edges, n_states)

    def relabelled(self, state: np.ndarray, n_states: int | None = None) -> Self:
        """Give each stay a new state, and join those that then agree."""
        kept = self.is_first | (state != np.roll(state, 1))
        return type(self)(
            state[kept].astype(np.int16), self.start[kept], self.edges, n_states or self.n_states
        )

    def bridged(self, is_passed: np.ndarray) -> Self:
        """Let some stays count for the last other of their run or, failing that, for the first."""
        numbers, run = np.arange(len(self.state)), np.cumsum(self.is_first)
        last = np.maximum.accumulate(np.where(is_passed, 0, numbers))
        first = np.minimum.accumulate(np.where(is_passed, numbers[-1], numbers)[::-1])[::-1]
        state = np.full(len(numbers), NOWHERE)
        for other in (first, last):
            is_usable = (run[other] == run) & ~is_passed[other]
            state[is_usable] = self.state[other[is_usable]]
        return self.relabelled(state)

    def only(self, states: np.ndarray) -> Self:
        """Number these states from 0. The frames of all others are `NOWHERE`."""
        number = np.full(self.n_states + 1, NOWHERE)
        number[states] = np.arange(len(states))
        return self.relabelled(number[self.state], len(states))

    @cached_property
    def is_first(self) -> np.ndarray:
        """Whether each stay starts its run."""
        is_first = np.zeros(len(self.start), bool)
        is_first[np.searchsorted(self.start, self.edges[:-1])] = True
        return is_first

    @property
    def is_last(self) -> np.ndarray:
        return np.roll(self.is_first, -1)

    @property
    def origin(self) -> np.ndarray:
        """For an excursion, the state from which it came and to which it returned. For others, `NOWHERE`."""
        before, after = np.roll(self.state, 1), np.roll(self.state, -1)
        return np.where((before == after) & ~self.is_first & ~self.is_last, before, NOWHERE)

    @cached_property
    def length(self) -> np.ndarray:
        return np.diff(self.start, append=self.edges[-1])

    @property
    def path(self) -> np.ndarray:
        """The state of each frame."""
        return np.repeat(self.state, self.length)

    @property
    def steps(self) -> np.ndarray:
        """The frames that another follows in their run."""
        return np.delete(np.arange(self.edges[-1]), self.edges[1:] - 1)

    @cached_property
    def arrivals(self) -> np.ndarray:
        """The stays that a jump leads into."""
        is_somewhere = self.state != NOWHERE
        return np.flatnonzero(~self.is_first & is_somewhere & np.roll(is_somewhere, 1))

    @cached_property
    def jumps(self) -> np.ndarray:
        """[m, m]: how many lead from each state to each other."""
        return count_jumps(self.state[self.arrivals - 1], self.state[self.arrivals], self.n_states)

    @cached_property
    def frames(self) -> np.ndarray:
        """How many each state has."""
        return np.bincount(self.state + 1, self.length, self.n_states + 1)[1:]

    @property
    def lifetimes(self) -> np.ndarray:
        return self.frames / np.maximum(self.jumps.sum(1), 1)

    @property
    def timescales(self) -> np.ndarray:
        """For each state, that of its exchange with all the others taken as one."""
        others = np.maximum(self.frames.sum() - self.frames, 1)
        rates = self.jumps.sum(1) / np.maximum(self.frames, 1) + self.jumps.sum(0) / others
        return 1 / np.maximum(rates, 1 / self.edges[-1])

    @property
    def has_events(self) -> bool:
        """Whether some state is entered or left too seldom to have a rate."""
        return bool(is_event(self.jumps.sum(0), self.jumps.sum(1)).any())

    def without_stays_up_to(self, length: float, *, sets: np.ndarray) -> Self:
        """Pass over such short visits to a set of states. `sets` has a number for each state."""
        own = np.append(sets, NOWHERE)[self.state]
        visit = np.cumsum(self.is_first | (own != np.roll(own, 1)))
        return self.bridged((np.bincount(visit, self.length)[visit] <= length) & (own != NOWHERE))

    def without_short_excursions(self, blur: int = 1) -> Self:
        """Pass over those that are far shorter than their timescale, as `count_crossings` does.

        Nothing shows whether a stay at a run's end is one, so those go if noise could make them: if they
        last at most `blur` frames.
        """
        stays, longest_run = self, np.diff(self.edges).max()
        while True:
            rates = stays.jumps / np.maximum(stays.frames, 1)[:, None]
            timescale = 1 / np.maximum(rates + rates.T, 1 / longest_run)[stays.origin, stays.state]
            is_short = (stays.origin != NOWHERE) & (stays.length < SHORT_EXCURSION * timescale)
            is_short |= (stays.is_first != stays.is_last) & (stays.length <= blur)
            if not (is_short := is_short & (stays.state != NOWHERE)).any():
                return stays
            stays = stays.bridged(is_short)
