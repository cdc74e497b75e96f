"""Figures with Student's errors, their differences, and tests of many at once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

LEVEL = 0.05  # the chance that any difference is claimed where there is none
_POWER = 0.8


@dataclass(frozen=True)
class Estimate:
    """A figure on a scale where its error is about normal: the log of a time, or of odds.

    Even without that error it may lie anywhere from `least` to `most`, if the data only bound it. `value` is
    NaN if they leave no best guess. `degrees` of freedom are few where the error rests on few events.
    """

    value: float
    least: float
    most: float
    error: float = 0.0
    degrees: float = math.inf

    @classmethod
    def widest(cls, value: float, errors: Iterable[tuple[float, float]]) -> "Estimate":
        """From several (error, degrees). A smaller error that is ill known lowers the degrees."""
        errors = list(errors)
        error = max(own for own, _ in errors)
        degrees = min(
            (own_degrees * (error / own) ** 4 for own, own_degrees in errors if own), default=math.inf
        )
        return cls(value, value, value, error, degrees)

    @property
    def ends(self) -> tuple[float, float]:
        """Of its 95% interval."""
        margin = float(stdtrit(self.degrees, 1 - LEVEL / 2)) * self.error
        return self.least - margin, self.most + margin

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The degrees are Welch's."""
        error = math.hypot(self.error, other.error)
        doubt = sum((each.error / error) ** 4 / each.degrees for each in (self, other)) if error else 0.0
        least, most = self.least - other.most, self.most - other.least
        return Estimate(
            self.value - other.value,
            -math.inf if math.isnan(least) else least,
            math.inf if math.isnan(most) else most,
            error,
            1 / doubt if doubt else math.inf,
        )

    @property
    def p_value(self) -> float:
        """Two-sided, of its being zero."""
        gap = max(self.least, -self.most, 0.0)
        return float(2 * stdtr(self.degrees, -gap / self.error)) if self.error and gap < math.inf else 1.0


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values: each is below `LEVEL` only if it is so in spite of all the others."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def more_data_needed(p_value: float, tests: int) -> float:
    """By what factor all data must grow for a difference that is as it seems to be found 4 times in 5."""
    seen, needed = -ndtri(p_value / 2), -ndtri(LEVEL / tests / 2) + ndtri(_POWER)
    return float((needed / seen) ** 2) if seen > 0 else math.inf
