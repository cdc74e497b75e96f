"""What the objectives are fed: the ends of pairs, and odds that favour the rare ones."""

from dataclasses import dataclass

import numpy as np

from .._io import FrameStore, LaggedPairs
from .._markov import FirstGuess, favour_rare
from .batches import TensorsAndOdds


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
    cells: FrameStore
    first_guess: FirstGuess

    def __call__(self, pairs: LaggedPairs, numbers: np.ndarray, rng: np.random.Generator) -> TensorsAndOdds:
        first = pairs.first_frames(numbers)
        cells = self.cells[first]
        memberships = self.first_guess.memberships[cells]
        return (self.x[first], memberships, self.first_guess.origins[cells]), favour_rare(
            memberships.argmax(1)
        )
