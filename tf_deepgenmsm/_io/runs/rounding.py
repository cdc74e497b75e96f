"""How coarsely time stamps may have been rounded.

Stamps get coarse as they grow. In single precision they are 0.25 ps apart past 2 µs. With six digits, as
GROMACS prints them, they are 10 ps apart past 1 µs. A way of rounding counts if every stamp bears it out.
"""

from dataclasses import dataclass

import numpy as np

_FEWEST_DIGITS, _USUAL_DIGITS, _MOST_DIGITS = 3, 6, 9
_DECIMALS = range(-6, 10)
_FINE = 0.45  # of the step; finer rounding can't be taken for a missing or repeated frame


def _multiples(values: np.ndarray | float, quantum: np.ndarray | float) -> np.ndarray:
    ratio = np.divide(values, quantum)
    return np.abs(ratio - np.rint(ratio)) <= 1e-6 * np.minimum(np.abs(ratio), 1) + 1e-15 * np.abs(ratio)


def _last_digit(times: np.ndarray, digits: int) -> np.ndarray:
    return 10.0 ** (np.floor(np.log10(np.maximum(np.abs(times), 1e-200))) + 1 - digits)


@dataclass(frozen=True)
class Rounding:
    """For each step between two stamps, the spacing of the values that they could have had.

    `binary` is that of single precision, and `decimal` that of the printed digits. Either may be zero.
    """

    binary: np.ndarray
    decimal: np.ndarray

    @classmethod
    def of(cls, stamps: np.ndarray, printed: float, *, evident: bool) -> "Rounding":
        """`printed` is the last decimal place that the file shows, or 0.

        Round numbers may just be exact. They count as rounded only if it is `evident` that something was.
        """
        times = stamps.astype(np.float64)
        later = np.maximum(np.abs(times[1:]), np.abs(times[:-1]))
        place = next((10.0**-d for d in _DECIMALS if _multiples(times, 10.0**-d).all()), 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            single = (np.abs(times.astype(np.float32) - times) <= 0.501 * min(place, 1)).all()
            binary = np.spacing(later.astype(np.float32)).astype(np.float64) if single else 0 * later
        decimal = np.full(len(later), place if evident else printed)
        for digits in range(_FEWEST_DIGITS if evident else _USUAL_DIGITS, _MOST_DIGITS):
            if _multiples(times, _last_digit(times, digits)).all():
                return cls(binary, np.maximum(decimal, _last_digit(later, digits)))
        return cls(binary, decimal)

    @property
    def spacing(self) -> np.ndarray:
        return self.binary + self.decimal

    def slack(self, step: float) -> np.ndarray:
        """How far rounding can move each difference from `step`: not at all, if that is in whole units.

        Single precision counts twice, since programs also add and multiply in it.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            binary = np.where(_multiples(step, self.binary) & (step > 1.5 * self.binary), 0, 2 * self.binary)
            decimal = np.where(_multiples(step, self.decimal) & (step > self.decimal / 2), 0, self.decimal)
        coarse = 2 * self.binary + self.decimal >= _FINE * step
        return 1.01 * np.where(coarse, binary + decimal, 2 * self.binary + self.decimal)
