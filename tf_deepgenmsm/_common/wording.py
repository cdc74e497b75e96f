"""Numbers, times and lists as people write them."""

import math
from collections.abc import Sequence

from .time_units import natural_unit

_PLAIN_RANGE = (1e-4, 1e9)  # outside it, a number gets an exponent
_FEWEST_DIGITS, _USUAL_DIGITS, _MOST_DIGITS = 2, 3, 4

DECOMPOSE_COMMAND = "`deepgenmsm decompose INPUT...`"
SEEDS_COMMAND = "`deepgenmsm seeds MODEL --from INPUT... -n 10 -o DIR`"
SIMULATE_MORE = (
    "Simulate more, with `deepgenmsm explore START.pdb --temperature K --budget TIME -o DIR`, or from the "
    f"starts of {SEEDS_COMMAND}."
)
EXPLORE_MORE = "Simulate more: run the same `deepgenmsm explore` with a larger --budget."

Bounds = tuple[float, float]


def number(value: float, digits: int = _USUAL_DIGITS) -> str:
    """To so many significant digits: 0.0042, 5.8, 266,000."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite"
    rounded = float(f"{value:.{digits}g}") + 0.0  # never "-0"
    if rounded and not _PLAIN_RANGE[0] <= abs(rounded) < _PLAIN_RANGE[1]:
        return f"{rounded:.{digits}g}"
    return f"{rounded:,.12g}"


def supported_digits(value: float, interval: Bounds | None) -> int:
    """The last digit is the first that the interval leaves in doubt."""
    if interval is None or not value or not math.isfinite(value):
        return _USUAL_DIGITS
    doubt = (interval[1] - interval[0]) / 2
    if not 0 < doubt < math.inf:
        return _MOST_DIGITS if doubt == 0 else _FEWEST_DIGITS
    digits = 1 + math.floor(math.log10(abs(value))) - math.floor(math.log10(doubt))
    return min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS)


def counted_range(value: float, events: float) -> Bounds:
    """About the 95% interval of a rate or time that rests on so many events."""
    doubt = 0.0 if math.isinf(value) else 2 * value / math.sqrt(max(events, 1))
    return value - doubt, value + doubt


def duration(time: float, unit: str, interval: Bounds | None = None, *, digits: int | None = None) -> str:
    """Such as "5.8 ns". `interval` sets the digits, unless they are given."""
    if not math.isfinite(time):
        return number(time)
    digits = digits or supported_digits(time, interval)
    time = float(f"{time:.{digits}g}")
    factor, unit = natural_unit(time, unit)
    text = number(time * factor, digits)
    return f"{text} {'frame' if (text, unit) == ('1', 'frames') else unit}"


def exact_duration(time: float, unit: str) -> str:
    """For a lag or a time step, which is no estimate."""
    return duration(time, unit, digits=6)


def duration_range(time: float, unit: str, interval: Bounds) -> str:
    """The interval of `duration`, in that one's unit: "4.9–7.1"."""
    digits = supported_digits(time, interval)
    factor = natural_unit(float(f"{time:.{digits}g}"), unit)[0]
    return number_range(time * factor, (interval[0] * factor, interval[1] * factor))


def number_range(value: float, interval: Bounds) -> str:
    digits = supported_digits(value, interval)
    return "–".join(number(end, digits) for end in interval)


def percent(share: float) -> str:
    """A share that is not quite all never reads "100%"."""
    if 0 < share < 1e-6:
        return "under 0.0001%"
    if 0.9995 <= share < 1 - 1e-9:
        return "over 99.9%"
    digits = _USUAL_DIGITS if share >= 0.995 else _FEWEST_DIGITS
    return f"{number(100 * share, digits)}%"


def in_words(items: Sequence[object]) -> str:
    """As in: 1, 2 and 3."""
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def states_in_words(states: Sequence[int]) -> str:
    return f"state{'s' if len(states) > 1 else ''} {in_words(states)}"


def processes_in_words(numbers: Sequence[int]) -> str:
    return f"process{'es' if len(numbers) > 1 else ''} {in_words(numbers)}"
