"""A figure with its interval in words. It may be unknown, or only bounded."""

import math
from collections.abc import Callable

from .._common.wording import duration, duration_range, number, number_range, percent, supported_digits
from ._intervals import Figure, Interval


def worded(
    figure: Figure, one: Callable[[float], str], whole: Callable[[Interval[float]], str], floor: float = 0.0
) -> str:
    """`one` words a bound, and `whole` an estimate with its interval. `floor` is the least that can be."""
    if figure is None:
        return "unknown"
    if not math.isnan(figure.estimate):
        return whole(figure)
    return f"over {one(figure.low)}" if figure.low > floor else f"under {one(figure.high)}"


def with_range(figure: Interval[float], factor: float, unit: str) -> str:
    value, ends = figure.estimate * factor, (figure.low * factor, figure.high * factor)
    spread = number_range(value, ends)
    return f"{number(value, supported_digits(value, ends))}{unit} ({spread})"


def share(figure: Figure) -> str:
    return worded(figure, percent, lambda whole: with_range(whole, 100, "%"))


def time(figure: Figure, unit: str) -> str:
    def whole(found: Interval[float]) -> str:
        values = found.estimate, unit, (found.low, found.high)
        return f"{duration(*values)} ({duration_range(*values)})"

    return worded(figure, lambda value: duration(value, unit, digits=2), whole)
