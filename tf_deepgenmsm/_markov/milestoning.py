"""Milestoning: stays in *cores*, and the rates between them, with intervals. Times count ticks.

A frame counts for the core that was last visited, so recrossings of a barrier are no events. Core 0 is
special: for a ligand, it is the solvent. -1 stands for no core.

The rate from i to j is the jumps seen over the time spent in i. That needs no equilibrium, so many short runs
serve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from .._data import Trajectories
from .discrete_trajectory import DiscreteTrajectory
from .intervals import Interval, bayesian_bootstrap
from .passage import closed_classes, reaching, stationary

_UNLIKELY = 0.01
_BLOCKS, _SAMPLES = 40, 2000
_TAILS = (0.025, 0.975)
_RARE, _RARER = 1e-6, 1e-8  # events in all the data, for a jump that was never seen
_DIVERGES = 3.0  # a figure that changes by this factor between the two has no limit


def last_core(cores: np.ndarray, data: Trajectories) -> np.ndarray:
    """For each frame, the last of `cores` in its run that is not -1; before the first, -1."""
    is_known = cores >= 0
    is_known[data.starts] = True
    return cores[np.maximum.accumulate(np.where(is_known, np.arange(len(cores)), 0))]


def _stays(cores: np.ndarray, data: Trajectories) -> DiscreteTrajectory:
    """Return those of all walkers, which are laid end to end as further runs."""
    path = np.concatenate([last_core(walker, data) for walker in cores.T])
    starts = np.add.outer(np.arange(0, len(path), len(cores)), data.starts)
    return DiscreteTrajectory.of(path, np.append(starts, len(path)), cores.max() + 1)


def short_excursions(cores: np.ndarray, data: Trajectories, least: int) -> np.ndarray:
    """[frames, walkers]: stays of under `least` frames, from one core and back to it. Core 0 has no part."""
    stays = _stays(cores, data)
    is_short = (stays.origin > 0) & (stays.state > 0) & (stays.length < least)
    return np.repeat(is_short, stays.length).reshape(cores.shape, order="F")


def lasting_stays(cores: np.ndarray, core: int, data: Trajectories) -> np.ndarray:
    """[frames, walkers]: stays that outlive their runs, and are too long to be like those that ended.

    The core then hides something that was never left, and the rate of the others says nothing of it.
    """
    stays = _stays(cores, data)
    in_core = stays.state == core
    ended, open_ended = np.sum(in_core & ~stays.is_last), np.sort(stays.length[in_core & stays.is_last])[::-1]
    rest = np.maximum(stays.length[in_core].sum() - np.cumsum(open_ended), 1)
    chance = in_core.sum() * (1 + open_ended / rest) ** -float(ended)  # that any of them is as long
    least = open_ended[chance < _UNLIKELY].min(initial=len(cores) + 1)
    is_lasting = in_core & stays.is_last & (stays.length >= least)
    return np.repeat(is_lasting, stays.length).reshape(cores.shape, order="F")


Quantity = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From rates [..., n, n] and their stationary distributions [..., n], to a figure for each."""


@dataclass(frozen=True, eq=False)
class Milestones:
    """`jumps` [blocks, n, n] and `times` [blocks, n], in blocks of the data. Core 0 is where cycles begin."""

    jumps: np.ndarray
    times: np.ndarray
    seed: int = 0

    @classmethod
    def count(cls, labels: np.ndarray, n: int, data: Trajectories, seed: int = 0) -> "Milestones":
        """From the `last_core` [frames, walkers] of independent walkers."""
        frames = np.setdiff1d(np.arange(1, len(labels)), data.starts)
        steps = data.timeline.ticks_of(frames) - data.timeline.ticks_of(frames - 1)
        block = frames * _BLOCKS // len(labels)
        jumps, times = np.zeros((_BLOCKS, n, n)), np.zeros((_BLOCKS, n))
        for before, after in zip(labels[frames - 1].T, labels[frames].T):
            known = (before >= 0) & (after >= 0)
            np.add.at(times, (block[known], before[known]), steps[known])
            moved = known & (before != after)
            np.add.at(jumps, (block[moved], before[moved], after[moved]), 1)
        return cls(jumps, times, seed)

    @cached_property
    def seen(self) -> np.ndarray:
        """[n, n]: the jumps in all the data."""
        return self.jumps.sum(0).astype(int)

    @cached_property
    def _time(self) -> np.ndarray:
        return np.maximum(self.times.sum(0), 1)

    def figure(self, quantity: Quantity) -> Interval[float]:
        """The interval is the wider of the posterior's and a block bootstrap's, which sees bursts of events.

        A jump that was never seen, but that a cycle through core 0 needs, may have any rate from zero to
        what the time spent allows. If an end is then 0 or infinite, the estimate is NaN.
        """
        limits = quantity(*self._limits)
        change = limits[:, 1] / limits[:, 0]
        ends = np.array([np.quantile(quantity(*chains), _TAILS) for chains in self._samples])
        low = 0.0 if (change < 1 / _DIVERGES).any() else float(ends.min())
        high = np.inf if (change > _DIVERGES).any() else float(ends.max())
        if not low or high == np.inf:
            return Interval(np.nan, low, high)
        estimate = float(limits[0, 0])
        return Interval(estimate, min(low, estimate), max(high, estimate))

    @cached_property
    def _unseen(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The rates [n, n] of one event: out of each group never left, and into each never entered."""
        n, is_first = len(self.seen), np.arange(len(self.seen)) == 0
        exits, entries = [], []
        for group in closed_classes(self.seen > 0):
            if not reaching(self.seen, is_first)[group].any():
                exits.append(np.outer(np.isin(np.arange(n), group), is_first) / self._time[group].sum())
        for group in closed_classes(self.seen.T > 0):
            if not reaching(self.seen.T, is_first)[group].any():
                is_inside = np.isin(np.arange(n), group)
                entries.append(np.outer(is_first, is_inside) / (self._time[0] * len(group)))
        return exits, entries

    def _chains(
        self, rates: np.ndarray, exits: np.ndarray, entries: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """With so many events [..., groups] added for the unseen jumps."""
        for events, units in zip((exits, entries), self._unseen):
            rates = rates + np.tensordot(events, np.reshape(units, (-1, *self.seen.shape)), 1)
        return rates, stationary(rates)

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Chains [3, 2, ...] whose unseen jumps are rare, and rarer: all, the exits, the entries."""
        rare, one = np.array([_RARE, _RARER]), np.ones(2)
        exits, entries = (
            np.array(events)[..., None] * np.ones(len(units))
            for events, units in zip(([rare, rare, one], [rare, one, rare]), self._unseen)
        )
        return self._chains(self.seen / self._time[:, None], exits, entries)

    @cached_property
    def _samples(self) -> list[tuple[np.ndarray, np.ndarray]]:
        rng, leaving = np.random.default_rng(self.seed), np.maximum(self.seen.sum(1, keepdims=True), 1)
        shape = self.seen * (1 + 0.5 / leaving)  # Jeffreys' prior, on each core's rate of leaving
        posterior = rng.gamma(shape, size=(_SAMPLES, *shape.shape)) / self._time[:, None]
        weights = bayesian_bootstrap(_BLOCKS, _SAMPLES, rng)[1:]
        times = np.maximum(weights @ self.times, _RARE)
        bootstrap = np.tensordot(weights, self.jumps, 1) / times[..., None]
        exits, entries = (rng.exponential(size=(_SAMPLES, len(units))) for units in self._unseen)
        no_exits, no_entries = np.full_like(exits, _RARE), np.full_like(entries, _RARE)
        extremes = product((no_exits, exits), (no_entries, entries))
        posteriors = [self._chains(posterior, out, back) for out, back in extremes]
        return [self._chains(bootstrap, no_exits, no_entries), *posteriors]
