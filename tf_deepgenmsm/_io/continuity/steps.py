"""How far each frame lies from the next."""

from functools import cached_property

import numpy as np

from ..frames import Trajectories
from .views import View

_MOST_FRAMES, _MOST_NUMBERS, _STRETCHES = 2**19, 2**23, 16
_NEIGHBOURS = 25  # steps on each side, which set the usual length there
_SAMPLE = 2**13


class Steps:
    """The steps of one tick in one `View` of the data, or in evenly spread stretches if they are large.

    Attributes:
        values: of each frame that is looked at.
        rows: of `values`, at which each step starts.
        frames, runs: of the start of each step.
        moves: [steps, columns], in units of each column's mean.
    """

    def __init__(self, data: Trajectories, view: View) -> None:
        self.data, self.view = data, view
        total, size = len(data.frames), data.frames.chunk_frames
        room = min(_MOST_FRAMES, _MOST_NUMBERS // view.of(data.frames[:1]).size)
        frames = np.arange(min(total, room))
        if total > room:
            starts = np.linspace(0, total - room // _STRETCHES, _STRETCHES).astype(int)
            frames = (starts[:, None] + np.arange(room // _STRETCHES)).ravel()
        self.values = np.concatenate(
            [view.of(data.frames[frames[k : k + size]]) for k in range(0, len(frames), size)]
        )
        self._ticks = data.timeline.ticks_of(frames)
        self.rows = self._followed_by(1)
        self.frames = frames[self.rows]
        self.runs = np.searchsorted(data.starts, self.frames, side="right") - 1
        moves = view.moves(self.values[:-1], self.values[1:])[self.rows]
        self._unit = moves.mean(0) + 1e-30
        self.moves = moves / self._unit

    def _followed_by(self, ticks: int) -> np.ndarray:
        return np.flatnonzero(self._ticks[ticks:] - self._ticks[:-ticks] == ticks)

    def between(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """As `moves`, between any rows."""
        return self.view.moves(self.values[first], self.values[last]) / self._unit

    @cached_property
    def unrelated(self) -> np.ndarray:
        """As `moves`, between random rows."""
        return self.between(*np.random.default_rng(0).integers(len(self.values), size=(2, _SAMPLE)))

    @cached_property
    def growth(self) -> np.ndarray:
        """How much further each column moves in four ticks than in one, jumps apart. Diffusion gives 2."""
        rows = self._followed_by(4)
        if len(rows := rows[:: 1 + len(rows) // _SAMPLE]) < 4 * _NEIGHBOURS:
            return np.zeros(self.moves.shape[1])
        near, far = (np.quantile(self.between(rows, rows + ticks), 0.3, axis=0) for ticks in (1, 4))
        return np.divide(far, near, out=np.zeros(len(near)), where=near > 0)

    def beside(self, steps: np.ndarray, values: np.ndarray, quantile: float = 0.5) -> np.ndarray:
        """A quantile of `values` just before or just after each of these steps, whichever is greater."""
        offsets = np.arange(1, _NEIGHBOURS + 1)
        sides = (np.clip(steps[:, None] + way * offsets, 0, len(values) - 1) for way in (-1, 1))
        return np.maximum(*(np.quantile(values[side], quantile, axis=1) for side in sides)) + 1e-30
