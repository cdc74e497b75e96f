"""Figures of binding in words."""

import math

from ..._common.wording import (
    in_words,
    number,
    states_in_words,
)
from .._figure_wording import with_range, worded
from .._intervals import Figure, Interval

_MOLAR_UNITS = {"M": 1.0, "mM": 1e-3, "µM": 1e-6, "nM": 1e-9, "pM": 1e-12}
_PLAIN = 1e4  # larger rates get an exponent
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_NAMED = 8


def _molar_unit(value: float) -> tuple[float, str]:
    unit = next((name for name, size in _MOLAR_UNITS.items() if value >= size), "pM")
    return 1 / _MOLAR_UNITS[unit], f" {unit}"


def molar(value: float) -> str:
    factor, unit = _molar_unit(value)
    return number(value * factor, 2) + unit


def constant(figure: Figure) -> str:
    return worded(figure, molar, lambda whole: with_range(whole, *_molar_unit(whole.estimate)))


def rate(figure: Figure, unit: str) -> str:
    def scaled(value: float) -> tuple[float, str]:
        power = math.floor(math.log10(value)) if value >= _PLAIN else 0
        return 10.0**-power, (f" × 10{str(power).translate(_RAISED)}" if power else "") + f" {unit}"

    def one(value: float) -> str:
        factor, ending = scaled(value)
        return number(value * factor, 2) + ending

    def whole(found: Interval[float]) -> str:
        factor, ending = scaled(found.estimate)
        return with_range(found, factor, "") + ending

    return worded(figure, one, whole)


def energy(figure: Figure) -> str:
    return worded(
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
