"""Binding in words."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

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

if TYPE_CHECKING:
    from .results import Binding, Pose

_MOLAR_UNITS = {"M": 1.0, "mM": 1e-3, "µM": 1e-6, "nM": 1e-9, "pM": 1e-12}
_PLAIN = 1e4  # larger rates get an exponent
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_NAMED, _MOST_ROUTES = 8, 3

Figure = Interval[float] | None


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


def _rate(figure: Figure, unit: str) -> str:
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


def figure_rows(binding: "Binding") -> list[tuple[str, str]]:
    energy = _worded(
        binding.free_energy,
        lambda value: f"{value:.1f} kJ/mol",
        lambda whole: f"{whole.estimate:.1f} kJ/mol ({whole.low:.1f} to {whole.high:.1f})",
        -math.inf,
    )
    return [
        ("bound", share(binding.bound_share)),
        ("residence time", time(binding.residence_time, binding.time_unit)),
        ("k_off", _rate(binding.k_off, "/s")),
        ("k_on", _rate(binding.k_on, "/(M s)")),
        ("K_d", constant(binding.K_d)),
        ("free energy at 1 M", energy),
        ("events", f"{_counted(binding.bindings, 'binding')}, {_counted(binding.unbindings, 'unbinding')}"),
    ]


def pose_rows(pose: "Pose", unit: str) -> list[tuple[str, str]]:
    return [
        ("share", share(pose.population)),
        ("residence time", time(pose.residence_time, unit)),
        ("K_d", constant(pose.K_d)),
        ("events", f"{pose.entries:,} in, {pose.exits:,} out"),
        ("route in", _route_in(pose)),
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _route_in(pose: "Pose") -> str:
    if not pose.routes:
        return "never seen"
    ways = [
        (f"through {', then '.join(places)}" if places else "straight from the solvent")
        + (f" ({percent(part)})" if len(pose.routes) > 1 else "")
        for places, part in pose.routes[:_MOST_ROUTES]
    ]
    first = f"; it often touches {_listed(pose.first_contacts)} first" if pose.first_contacts else ""
    return ", or ".join(ways) + first


def _listed(residues: list[str]) -> str:
    rest = len(residues) - _MOST_NAMED
    return in_words([*residues[:_MOST_NAMED], f"{rest} more"] if rest > 1 else residues)


def of_pose(pose: int, states: list[int], ligand: str, contacts: list[str], nearest: str) -> str:
    return f"Pose {pose} ({states_in_words(states)}): {ligand} touches {_listed(contacts)}; {nearest}."


def heading(binding: "Binding") -> str:
    copies = f", {binding.copies} copies" if binding.copies > 1 else ""
    strength = "" if binding.concentration is None else f", at {molar(binding.concentration)}"
    return f"Ligand {binding.ligand}{copies}{strength}. Ranges are 95% intervals."


def as_text(binding: "Binding") -> str:
    lines = [heading(binding), *(f"  {name:<20}{value}" for name, value in figure_rows(binding))]
    for pose in binding.poses:
        lines += [
            "",
            pose.sentence,
            *(f"  {name:<20}{value}" for name, value in pose_rows(pose, binding.time_unit)),
        ]
    lines.append("")
    if binding.free_states:
        lines.append(f"It is free in {states_in_words(binding.free_states)}.")
    if binding.stops:
        lines.append(f"It touches the receptor, at no fixed place, in {states_in_words(binding.stops)}.")
    return "\n".join([*lines, *(f"note: {note}" for note in binding.notes)]).rstrip()
