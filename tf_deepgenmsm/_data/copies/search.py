"""Which frames repeat others: each candidate is followed as far as it agrees, and then judged."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..trajectories import Trajectories
from .candidates import Candidates
from .fingerprints import equal_ranges, fingerprints_of, hashed

FALSE_MATCH = 1e-6  # the chance that unrelated runs seem to hold a copy anywhere
_BRIEF = 100  # frames. Runs from one start diverge sooner, and a shorter cycle is dynamics
_JUDGED = 2**7, 2**16  # frames at a first look, and at most
_CONFIRMED = 64  # whole frames
_MISSES = 4  # in a row, that end a sure copy. Rounding may carry a lone angle round its period
_IN_VAIN = 128  # candidates that may be refused, and one more for each `_JUDGED[1]` frames of the data
_MEMORY = 3  # frames that predict the next: a smooth path tells far less than the sizes of its steps suggest
_CELL = 3  # tolerances: wider than the two within which a step must land to agree


@dataclass(frozen=True)
class Match:
    """`count` frames from `start` on agree with every `step`-th from `source` on."""

    start: int
    source: int
    step: int
    count: int

    def at(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.start + offsets, self.source + self.step * offsets


class Search:
    """Of two copies, it keeps the fuller, or else that in the longer run, or else the first.

    Attributes:
        is_repeat: [N], whether each frame is left out for another.
        sources: for each run that has such frames, a run that it repeats.
    """

    def __init__(self, data: Trajectories) -> None:
        self._data, self._stops = data, data.starts + data.lengths
        self._whole, key = fingerprints_of(data)
        self._candidates = Candidates(data, key)
        self.is_repeat = np.zeros(len(data.frames), bool)
        self.sources: dict[int, int] = {}
        if len(rows := self._candidates.found()):
            self._chance = _Chance(self._candidates.sample, key.tolerances)
            self._follow(self._in_order(rows))

    def _in_order(self, rows: np.ndarray) -> np.ndarray:
        """Put the frame to be left out first in each row, and the rows of rare probes and best runs first."""
        ranks = np.argsort(np.argsort(np.negative(self._data.lengths), kind="stable"))
        _, probe, counts = np.unique(rows[:, 0], return_inverse=True, return_counts=True)
        places = ranks[self._data.runs_of(rows[:, :2])] * len(self.is_repeat) + rows[:, :2]
        is_swapped = (rows[:, 2] == 1) & (places[:, 0] < places[:, 1])
        rows = np.where(is_swapped[:, None], rows[:, [1, 0, 2]], rows)
        return rows[np.lexsort([places.min(1), np.log10(counts[probe]).astype(int)])]

    def _follow(self, rows: np.ndarray) -> None:
        allowance = _IN_VAIN + len(self.is_repeat) // _JUDGED[1]
        refused: dict[tuple[int, int], Match] = {}
        runs = self._data.runs_of(rows[:, :2])
        for (frame, source, step), (run, source_run) in zip(rows.tolist(), runs.tolist()):
            earlier = refused.get(line := (step, source - step * frame))
            if self.is_repeat[frame] or (earlier and 0 <= frame - earlier.start < earlier.count):
                continue
            match = self._widened(Match(frame, source, step, 1), run, source_run, 1)
            if self._is_copy(match, run, source_run):
                match = self._widened(match, run, source_run, _MISSES)
                self.is_repeat[match.start : match.start + match.count] = True
                self.sources.setdefault(run, source_run)
            else:
                refused[line], allowance = match, allowance - 1
            if allowance < 0:
                break

    def _widened(self, match: Match, run: int, source_run: int, misses: int) -> Match:
        """Extend it both ways within its runs, until so many frames in a row disagree."""
        starts, stops = self._data.starts, self._stops
        before = min(match.start - starts[run], (match.source - starts[source_run]) // match.step)
        after = min(stops[run] - 1 - match.start, (stops[source_run] - 1 - match.source) // match.step)
        first = self._reach(match, 0, -before, misses)
        last = self._reach(match, match.count - 1, after, misses)
        return Match(match.start + first, match.source + match.step * first, match.step, last - first + 1)

    def _reach(self, match: Match, offset: int, limit: int, misses: int) -> int:
        """Return the last offset that agrees, on the way from one that does to `limit`."""
        keys, way, size = self._candidates.keys, int(np.sign(limit - offset)), _JUDGED[0]
        while offset != limit:
            offsets = offset + way * np.arange(min(size, abs(limit - offset)) + 1)
            ours, theirs = match.at(offsets)
            agreeing = np.flatnonzero(self._candidates.agree(keys[ours], keys[theirs]))
            breaks = np.flatnonzero(np.diff(agreeing) > misses)
            reached = int(offsets[agreeing[breaks[0] if len(breaks) else -1]])
            if len(breaks) or reached == offset:
                return reached
            offset, size = reached, min(4 * size, _JUDGED[1])
        return offset

    def _is_copy(self, match: Match, run: int, source_run: int) -> bool:
        if run == source_run and self._is_cycle(match):
            return False
        return not self._is_shared_start(match, run, source_run) and self._is_sure(match)

    @staticmethod
    def _is_cycle(match: Match) -> bool:
        """Tell whether it overlaps its own source as only a short cycle does."""
        if match.step > 1:
            return -match.count < match.start - match.source < match.step * match.count
        return match.start - match.source < min(_BRIEF, match.count)

    def _is_shared_start(self, match: Match, run: int, source_run: int) -> bool:
        """Tell whether a run begins with it and then goes its own way: soon, or as a weighted walker."""
        starts, stops = self._data.starts, self._stops
        begins = match.start == starts[run] or match.source - match.step < starts[source_run]
        ours, theirs = match.at(np.array(match.count))
        diverges = ours < stops[run] and theirs < stops[source_run]
        return bool(begins and diverges and (match.count <= _BRIEF or self._data.weights is not None))

    def _is_sure(self, match: Match) -> bool:
        """Tell whether it is beyond chance among all pairs of frames, and whole frames agree too."""
        least = np.log(len(self.is_repeat) ** 2 * match.step**2 / FALSE_MATCH)
        count = min(match.count, abs(match.start - match.source)) if match.step == 1 else match.count
        paths = (self._candidates.keys[match.start : match.start + min(count, most)] for most in _JUDGED)
        if not any(self._chance.surprise(path) > least for path in paths):
            return False
        some = match.at(np.unique(np.arange(_CONFIRMED) * match.count // _CONFIRMED))
        return self._whole.mostly_agree(*(self._data.frames[frames] for frames in some))


class _Chance:
    """How unlikely a path is for an unrelated run. `sample` [n, 4, d] has keys of four frames in a row."""

    def __init__(self, sample: np.ndarray, tolerances: np.ndarray) -> None:
        self._tolerances = tolerances
        orders = range(1, _MEMORY + 1)
        self._usual = {order: np.sort(self._symbols(np.diff(sample, order, 1)[:, -1])) for order in orders}

    def surprise(self, keys: np.ndarray) -> float:
        """Return -ln of the chance of this path [n, d], by whichever order of differences predicts it best.

        Each difference has the greatest of these chances: its share in all the data, and in the rest of this
        path after the same 0 to 3 keys. So neither a constant, nor a cycle, nor a mix of them surprises.
        """
        if len(keys) <= _MEMORY:
            return 0.0
        cells = hashed(np.rint(keys / self._tolerances)) >> np.uint64(1)
        windows = sliding_window_view(cells[:-1], _MEMORY)
        contexts = [hashed(windows[:, k:]) >> np.uint64(1) for k in range(_MEMORY)]
        contexts.append(np.zeros_like(contexts[0]))
        visits = [np.maximum(_others(context), 1) for context in contexts]
        surprises = []
        for order, usual in self._usual.items():
            steps = self._symbols(np.diff(keys, order, 0)[_MEMORY - order :])
            in_all = (equal_ranges(usual, steps)[1] + 1) / (len(usual) + 1)
            in_path = [_others(steps + context) / count for context, count in zip(contexts, visits)]
            surprises.append(-np.log(np.max([in_all, *in_path], 0)).sum())
        return float(min(surprises))

    def _symbols(self, values: np.ndarray) -> np.ndarray:
        return hashed(np.rint(values / (_CELL * self._tolerances)))


def _others(symbols: np.ndarray) -> np.ndarray:
    """Count the others that equal each symbol."""
    _, places, counts = np.unique(symbols, return_inverse=True, return_counts=True)
    return counts[places] - 1
