"""Waiting times as users get them: figures, words and JSON."""

import math
from dataclasses import dataclass

import numpy as np

from ..._common.errors import InputError
from ..._common.json_data import Json
from ..._common.wording import duration, states_in_words
from ..._markov import Interval
from .._intervals import time
from .._results import public_json

_SHOWN = (0.1, 0.5, 0.9)  # quantiles


@dataclass(frozen=True, eq=False)
class WaitingTimes:
    """The time from a moment in `source` until `target` is first reached.

    Attributes:
        mean: as `passage_time` gives it.
        times: from 0, in `time_unit`.
        survival: by the model, the chance of still waiting at each time, with a band. NaN if the runs hardly
            made the passage.
        counted: that chance in the runs, by Kaplan and Meier's estimate. NaN where they can't tell.
        passages: how often a run went all the way. None if there are no plain runs.
        level: that of the intervals.
        notes: why a figure is missing or in doubt.
    """

    source: list[int]
    target: list[int]
    mean: Interval[float]
    times: np.ndarray
    survival: Interval
    counted: np.ndarray
    passages: int | None
    level: float
    time_unit: str
    notes: list[str]

    def quantile(self, share: float) -> Interval[float]:
        """Return the time by which this share of the waits is over. An unknown one is NaN."""
        if not 0 < share < 1:
            raise InputError(f"share must be between 0 and 1; got {share}")
        curves = self.survival.estimate, self.survival.low, self.survival.high
        estimate, low, high = (self._time_of(share, curve) for curve in curves)
        high = math.inf if math.isnan(high) else high
        return Interval(estimate, 0.0 if math.isnan(low) else low, high)

    def _time_of(self, share: float, survival: np.ndarray) -> float:
        """The first frame at which a curve has fallen by `share`, or NaN if it never does."""
        if not (is_over := survival <= 1 - share).any():
            return math.nan
        around, frame = is_over.argmax() - np.arange(2), self.times[1]
        return float(frame * np.ceil(np.interp(1 - share, survival[around], self.times[around] / frame)))

    def to_dict(self) -> Json:
        """What `deepgenmsm explain --from --to --json` prints. What is infinite or unknown is None."""
        quantiles = [
            {"share": share, **vars(self.quantile(share)), "counted": self._time_of(share, self.counted)}
            for share in _SHOWN
        ]
        return public_json(vars(self) | {"quantiles": quantiles})

    def __str__(self) -> str:
        way = f"From {states_in_words(self.source)} to {states_in_words(self.target)}"
        lines = [f"{way}, the mean passage time is {time(self.mean, self.time_unit)}."]
        rows = [self._row(share) for share in _SHOWN]
        if any(row[1:] != ("unknown", "unknown") for row in rows):
            counted = "counted" if self.passages is None else f"counted (passages: {self.passages:,})"
            rows.insert(0, ("arrived", "by the model", counted))
            width = max(len(row[1]) for row in rows)
            lines += [f"  {share:>7}   {model:<{width}}   {seen}" for share, model, seen in rows]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])

    def _row(self, share: float) -> tuple[str, str, str]:
        quantile = self.quantile(share)
        by_model = time(quantile if quantile.low else None, self.time_unit)
        counted = duration(self._time_of(share, self.counted), self.time_unit, digits=2)
        return f"{share:.0%}", by_model, counted
