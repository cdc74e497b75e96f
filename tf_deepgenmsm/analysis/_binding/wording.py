"""Figures of binding in words."""

import math
from collections.abc import Callable

from ..._common.wording import (
    duration,
    duration_range,
    in_words,
    number,
    number_range,
    percent,
    states_in_words,
    supported_digits,
)
from .._intervals import Interval
from .constants import Figure

_MOLAR_UNITS = {"M": 1.0, "mM": 1e-3, "µM": 1e-6, "nM": 1e-9, "pM": 1e-12}
_PLAIN = 1e4  # larger rates get an exponent
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_NAMED = 8


def _worded(
    figure: Figure, one: Callable[[float], str], whole: Callable[[Interval[float]], str], floor: float = 0.0
) -> str:
    """`one` words a bound, and `whole` an estimate with its interval. `floor` is the least that can be."""
    if figure is None:
        return "unknown"
    if not math.isnan(figure.estimate):
        return whole(figure)
    return f"over {one(figure.low)}" if figure.low > floor else f"under {one(figure.high)}"


def _plain(figure: Interval[float], factor: float, unit: str) -> str:
    value, ends = figure.estimate * factor, (figure.low * factor, figure.high * factor)
    spread = number_range(value, ends)
    return f"{number(value, supported_digits(value, ends))}{unit} ({spread})"


def share(figure: Figure) -> str:
    return _worded(figure, percent, lambda whole: _plain(whole, 100, "%"))


def time(figure: Figure, unit: str) -> str:
    def whole(found: Interval[float]) -> str:
        values = found.estimate, unit, (found.low, found.high)
        return f"{duration(*values)} ({duration_range(*values)})"

    return _worded(figure, lambda value: duration(value, unit, digits=2), whole)


def _molar_unit(value: float) -> tuple[float, str]:
    unit = next((name for name, size in _MOLAR_UNITS.items() if value >= size), "pM")
    return 1 / _MOLAR_UNITS[unit], f" {unit}"


def molar(value: float) -> str:
    factor, unit = _molar_unit(value)
    return number(value * factor, 2) + unit


def constant(figure: Figure) -> str:
    return _worded(figure, molar, lambda whole: _plain(whole, *_molar_unit(whole.estimate)))


def rate(figure: Figure, unit: str) -> str:
    def scaled(value: float) -> tuple[float, str]:
        power = math.floor(math.log10(value)) if value >= _PLAIN else 0
        return 10.0**-power, (f" × 10{str(power).translate(_RAISED)}" if power else "") + f" {unit}"

    def one(value: float) -> str:
        factor, ending = scaled(value)
        return number(value * factor, 2) + ending

    def whole(found: Interval[float]) -> str:
        factor, ending = scaled(found.estimate)
        return _plain(found, factor, "") + ending

    return _worded(figure, one, whole)


def energy(figure: Figure) -> str:
    return _worded(
        figure,
        lambda value: f"{value:.1f} kJ/mol",
        lambda whole: f"{whole.estimate:.1f} kJ/mol ({whole.low:.1f} to {whole.high:.1f})",
        -math.inf,
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(residues: list[str]) -> str:
    rest = len(residues) - _MOST_NAMED
    return in_words([*residues[:_MOST_NAMED], f"{rest} more"] if rest > 1 else residues)


def of_pose(pose: int, states: list[int], ligand: str, contacts: list[str], nearest: str) -> str:
    return f"Pose {pose} ({states_in_words(states)}): {ligand} touches {listed(contacts)}; {nearest}."
