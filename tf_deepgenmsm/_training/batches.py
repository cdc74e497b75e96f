"""What each stage of the one-call fit trains on.

Row numbers for a whole round of steps are drawn ahead in NumPy, from the seed and the round alone.
The graph only gathers them. So a resumed fit sees the same batches, and replicas share out each
batch without talking to each other.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import tensorflow as tf

from .._data import FrameStore, LaggedPairs
from .._markov import FirstGuess, LandingPool, favour_rare
from .._models.generators import GROUP_SIZE

POOL_BYTES = 64 * 2**20
_POOL_PAIRS = 2**19
_USES = 4  # of each pair, before a new pool is read


Tensors = tuple[tf.Tensor, ...]
Draw = tuple[Tensors, np.ndarray]
"""Tables, and the rows [steps, batch, ...] that each step takes from them."""
TensorsAndOdds = tuple[tuple[np.ndarray, ...], np.ndarray]
MakeTensors = Callable[[LaggedPairs, np.ndarray, np.random.Generator], TensorsAndOdds]
"""From the numbers of some pairs to the objective's tables, and each pair's sampling odds."""


class Batches(Protocol):
    @property
    def steps_per_draw(self) -> int:
        """The most steps that one draw should feed."""

    def draw(self, steps: int, rng: np.random.Generator) -> Draw:
        """Draw the batches of so many steps. This may run on another thread than the training."""

    def gather(self, tensors: Tensors, rows: tf.Tensor) -> Tensors:
        """The arguments of the objective."""
        return tuple(tf.gather(tensor, rows) for tensor in tensors)


def pool_pairs(*stores: FrameStore) -> int:
    """How many pairs to hold in memory at once."""
    return int(np.clip(POOL_BYTES // sum(store.frame_bytes for store in stores), 1024, _POOL_PAIRS))


def _draw_rows(cdf: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Systematic sampling, then a shuffle: far quicker than a search for each of a million numbers."""
    n = int(np.prod(shape))
    copies = np.diff(np.minimum(n, (cdf / cdf[-1] * n + rng.uniform()).astype(np.int64)), prepend=0)
    return rng.permutation(np.repeat(np.arange(len(cdf), dtype=np.int32), copies)).reshape(shape)


@dataclass
class PairBatches(Batches):
    """Pairs from a pool in memory, which has `room` for so many. A new pool is read every few steps.

    If all the pairs fit, and `prepare` draws nothing at random (`fixed`), one pool serves throughout.
    """

    pairs: LaggedPairs
    room: int
    size: int
    prepare: MakeTensors
    fixed: bool = True
    _whole: tuple[Tensors, np.ndarray] | None = None

    @property
    def steps_per_draw(self) -> int:
        return sys.maxsize if len(self.pairs) <= self.room else max(1, _USES * self.room // self.size)

    def pool(self, count: int, rng: np.random.Generator) -> tuple[Tensors, np.ndarray]:
        tensors, odds = self.prepare(self.pairs, self.pairs.sample(count, rng), rng)
        return tuple(tf.constant(tensor, tf.float32) for tensor in tensors), np.cumsum(odds)

    def draw(self, steps: int, rng: np.random.Generator) -> Draw:
        fits = len(self.pairs) <= self.room
        if fits and self.fixed and self._whole is None:
            self._whole = self.pool(self.room, rng)
        tensors, cdf = self._whole or self.pool(self.room if fits else min(self.room, steps * self.size), rng)
        return tensors, _draw_rows(cdf, (steps, self.size), rng)


@dataclass
class SystemBatches(Batches):
    """As many pairs from each of several systems. Their tables lie one system after another."""

    each: list[PairBatches]

    @property
    def steps_per_draw(self) -> int:
        return min(system.steps_per_draw for system in self.each)

    def draw(self, steps: int, rng: np.random.Generator) -> Draw:
        tables, rows = zip(*(system.draw(steps, rng) for system in self.each))
        return sum(tables, ()), np.stack(rows, 2)

    def gather(self, tensors: Tensors, rows: tf.Tensor) -> Tensors:
        tables = len(tensors) // len(self.each)
        return tuple(tf.gather(tensor, rows[:, k // tables]) for k, tensor in enumerate(tensors))


@dataclass
class FrameBatches(Batches):
    """Single frames of `x` and their `labels`. `cdf` sums the odds of the numbered `frames`."""

    x: FrameStore
    frames: np.ndarray
    labels: np.ndarray
    cdf: np.ndarray
    size: int

    @property
    def steps_per_draw(self) -> int:
        return max(1, pool_pairs(self.x) // self.size)

    def draw(self, steps: int, rng: np.random.Generator) -> Draw:
        drawn = _draw_rows(self.cdf, (steps * self.size,), rng)
        tables = tf.constant(self.x[self.frames[drawn]]), tf.constant(self.labels[drawn])
        return tables, np.arange(len(drawn), dtype=np.int32).reshape(steps, self.size)


class GroupBatches(Batches):
    """Groups of real landings for the all-pairs loss. A row is a jump (i m + j), a region, then members."""

    steps_per_draw = sys.maxsize

    def __init__(
        self, z: np.ndarray, region: np.ndarray, pool: LandingPool, odds: np.ndarray, groups: int
    ) -> None:
        segment = pool.state * (region.max() + 1) + region
        order = np.argsort(segment, kind="stable")  # a region's frames side by side
        self.z, self.region, self.segment = tf.constant(z[order]), region[order], segment[order]
        self.cdf = np.append(0, LandingPool(pool.state, pool.weights[:, order]).cdf())
        self.odds, self.groups, self.m = np.cumsum(odds), groups, len(odds)

    def draw(self, steps: int, rng: np.random.Generator) -> Draw:
        """A leader is drawn from each jump's qᵢⱼ, and the members evenly from qᵢⱼ in the leader's region."""
        jumps = _draw_rows(self.odds, (steps, self.groups, 1), rng)
        origin = jumps // self.m
        leader = self._entry_at(origin, jumps + rng.uniform(size=jumps.shape))
        low, high = self._levels_of_segment(origin, leader)
        levels = low + (high - low) * (np.arange(GROUP_SIZE) + rng.uniform(size=jumps.shape)) / GROUP_SIZE
        members = self._entry_at(origin, levels)
        rows = np.concatenate([jumps, self.region[leader], members], 2)
        return (self.z,), rows.astype(np.int32)

    def _entry_at(self, origin: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The row of z at which the cdf reaches each level. The cdf runs through z once for each origin."""
        size = len(self.region)
        place = np.searchsorted(self.cdf, levels, side="right") - 1
        return np.minimum(place - origin * size, size - 1)

    def _levels_of_segment(self, origin: np.ndarray, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cdf before and after the entries that share an entry's state and region."""
        first = np.searchsorted(self.segment, self.segment[entry], "left")
        after = np.searchsorted(self.segment, self.segment[entry], "right")
        offset = origin * len(self.region)
        return self.cdf[offset + first], self.cdf[offset + after]

    def gather(self, tensors: Tensors, rows: tf.Tensor) -> Tensors:
        return rows[:, 0], rows[:, 1], tf.gather(tensors[0], rows[:, 2:])


@dataclass(frozen=True)
class PairTensors:
    """x at the start of each pair and y at its end, with importance weights that undo the odds.

    `guessed` is the first guess at each frame's state; without it all pairs have the same odds. With a
    `horizon`, the tables are those of `ResampledDensity.slow_loss`: x lies up to that many lags before y.
    With several `links`, each row is a chain of that many pairs.
    """

    x: FrameStore
    y: FrameStore
    horizon: int | None = None
    guessed: FrameStore | None = None
    links: int = 1

    def __call__(self, pairs: LaggedPairs, numbers: np.ndarray, rng: np.random.Generator) -> TensorsAndOdds:
        if self.links > 1:
            frames, linked = pairs.chains(numbers, self.links)
            return (self.x[frames], linked), np.ones(len(frames))
        if self.horizon is not None:
            return self._ahead(*pairs.reaching_back(numbers, self.horizon, rng))
        first, last = pairs.first_frames(numbers), pairs.last_frames(numbers)
        odds = np.ones(len(first))
        if self.guessed is not None:
            odds += _for_rare_jumps(self.guessed[first], self.guessed[last])
        return (self.x[first], self.y[last], 1 / odds), odds

    def _ahead(self, first: np.ndarray, last: np.ndarray, steps: np.ndarray) -> TensorsAndOdds:
        ends, odds = (self.x[first], self.y[last], steps), np.ones(len(first))
        if self.guessed is None:
            return (*ends, odds), odds
        start = self.guessed[first]
        odds += _for_rare_jumps(start, self.guessed[last]) + _for_rare_starts(start)
        return (*ends, 1 / odds, start), odds


def links_for(pairs: LaggedPairs) -> int:
    """The longest chains that the runs leave nearly whole."""
    some = pairs.sample(4096, np.random.default_rng(0))
    return next((links for links in (8, 4, 2) if pairs.chains(some, links)[1].mean() >= 0.85), 1)


def _for_rare_jumps(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    odds = favour_rare(start.astype(np.int64) * (int(end.max()) + 1) + end)
    return odds / odds.mean()


def _for_rare_starts(start: np.ndarray) -> np.ndarray:
    """Every state has the same say in the objective, so each needs about as many pairs in a batch."""
    odds = 1 / (np.bincount(start)[start] + 0.005 * len(start))
    return odds / odds.mean()


@dataclass(frozen=True)
class FirstGuessTensors:
    """Frames with their guessed memberships and origins, and odds that favour the rare states."""

    x: FrameStore
    microstates: FrameStore
    first_guess: FirstGuess

    def __call__(self, pairs: LaggedPairs, numbers: np.ndarray, rng: np.random.Generator) -> TensorsAndOdds:
        first = pairs.first_frames(numbers)
        microstates = self.microstates[first]
        memberships = self.first_guess.memberships[microstates]
        origins = self.first_guess.origins[microstates]
        return (self.x[first], memberships, origins), favour_rare(memberships.argmax(1))
