"""What is known of a ligand's binding, for programs and for people."""

import math
from dataclasses import dataclass, field

from ..._common.json_data import Json
from ..._common.wording import in_words, number, percent, states_in_words
from ..._data import Focus, FrameSpec
from ..._markov import Interval
from .._explanation import ShownState
from .._intervals import Figure, figure_in_words, share, time, with_range
from .._results import counted, first_few, public_json

_MOLAR_UNITS = {"M": 1.0, "mM": 1e-3, "µM": 1e-6, "nM": 1e-9, "pM": 1e-12}
_PLAIN = 1e4  # larger rates get an exponent
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_NAMED = 8
_MOST_ROUTES = 3


def _molar_unit(value: float) -> tuple[float, str]:
    unit = next((name for name, size in _MOLAR_UNITS.items() if value >= size), "pM")
    return 1 / _MOLAR_UNITS[unit], f" {unit}"


def _molar(value: float) -> str:
    factor, unit = _molar_unit(value)
    return number(value * factor, 2) + unit


def _constant(figure: Figure) -> str:
    return figure_in_words(figure, _molar, lambda whole: with_range(whole, *_molar_unit(whole.estimate)))


def _rate(figure: Figure, unit: str) -> str:
    def scaled(value: float) -> tuple[float, str]:
        power = math.floor(math.log10(value)) if value >= _PLAIN else 0
        return 10.0**-power, (f" × 10{str(power).translate(_RAISED)}" if power else "") + f" {unit}"

    def one(value: float) -> str:
        factor, ending = scaled(value)
        return number(value * factor, 2) + ending

    def whole(found: Interval[float]) -> str:
        factor, ending = scaled(found.estimate)
        return with_range(found, factor, "") + ending

    return figure_in_words(figure, one, whole)


def _energy(figure: Figure) -> str:
    return figure_in_words(
        figure,
        lambda value: f"{value:.1f} kJ/mol",
        lambda whole: f"{whole.estimate:.1f} kJ/mol ({whole.low:.1f} to {whole.high:.1f})",
        -math.inf,
    )


def listed(residues: list[str]) -> str:
    return in_words(first_few(residues, _MOST_NAMED))


@dataclass(frozen=True, eq=False)
class Pose:
    """One place and way in which the ligand binds. Poses count from 1, and figures are as in `Binding`.

    Attributes:
        states: the model's states in which it is taken.
        contacts: the residues that the ligand usually touches, the steadiest first.
        population: the share of the time that some copy is in it, at the simulated concentration.
        residence_time: the mean stay, until the ligand is clearly free or in another pose.
        K_d: in M, of this pose alone.
        entries, exits: how many were seen.
        routes: (the poses and stops that were passed, as in "pose 2" or "state 4"; the share of the arrivals
            from the solvent that came that way), commonest first.
        first_contacts: other residues that are often the first to be touched on the way in.
    """

    pose: int
    states: list[int]
    sentence: str
    contacts: list[str]
    population: Interval[float] | None
    residence_time: Interval[float] | None
    K_d: Interval[float] | None
    entries: int
    exits: int
    routes: list[tuple[list[str], float]]
    first_contacts: list[str]


@dataclass(frozen=True, eq=False)
class Binding:
    """It prints as text. A figure is an `Interval` at 95%, or None if the data can't give it.

    Without events both ways, a figure is only a bound: its `estimate` is NaN, and one end is open.

    Attributes:
        concentration: of the ligand, in M.
        bindings, unbindings: the events behind the figures, from clearly free to clearly in a pose and back.
        bound_share: the share of the time that the receptor is taken, at that concentration.
        residence_time: the mean time to unbind, in `time_unit`.
        k_off, k_on, K_d: in 1/s, 1/(M s) and M.
        free_energy: of binding, in kJ/mol at 1 M.
        free_states, stops: the model's states in which the ligand is free, or touches without a pose.
        notes: why a figure is missing, or should be read with care.
    """

    ligand: str
    copies: int
    concentration: float | None
    temperature: float | None
    time_unit: str
    bindings: int
    unbindings: int
    bound_share: Interval[float] | None
    residence_time: Interval[float] | None
    k_off: Interval[float] | None
    k_on: Interval[float] | None
    K_d: Interval[float] | None
    free_energy: Interval[float] | None
    poses: list[Pose]
    free_states: list[int]
    stops: list[int]
    notes: list[str]
    shown: list[ShownState] = field(repr=False)  # this and the next two are not part of the public API
    frame_spec: FrameSpec = field(repr=False)
    focus: Focus = field(repr=False)

    def to_dict(self) -> Json:
        """What `deepgenmsm binding --json` prints. What is infinite or unknown is None."""
        return public_json(self)

    def __str__(self) -> str:
        lines = [heading(self), *_indented(figure_rows(self))]
        for pose in self.poses:
            lines += ["", pose.sentence, *_indented(pose_rows(pose, self.time_unit))]
        lines.append("")
        if self.free_states:
            lines.append(f"It is free in {states_in_words(self.free_states)}.")
        if self.stops:
            lines.append(f"It touches the receptor, at no fixed place, in {states_in_words(self.stops)}.")
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)]).rstrip()


def figure_rows(binding: Binding) -> list[tuple[str, str]]:
    return [
        ("bound", share(binding.bound_share)),
        ("residence time", time(binding.residence_time, binding.time_unit)),
        ("k_off", _rate(binding.k_off, "/s")),
        ("k_on", _rate(binding.k_on, "/(M s)")),
        ("K_d", _constant(binding.K_d)),
        ("free energy at 1 M", _energy(binding.free_energy)),
        ("events", f"{counted(binding.bindings, 'binding')}, {counted(binding.unbindings, 'unbinding')}"),
    ]


def pose_rows(pose: Pose, unit: str) -> list[tuple[str, str]]:
    return [
        ("share", share(pose.population)),
        ("residence time", time(pose.residence_time, unit)),
        ("K_d", _constant(pose.K_d)),
        ("events", f"{pose.entries:,} in, {pose.exits:,} out"),
        ("route in", _route_in(pose)),
    ]


def _route_in(pose: Pose) -> str:
    if not pose.routes:
        return "never seen"
    ways = [
        (f"through {', then '.join(places)}" if places else "straight from the solvent")
        + (f" ({percent(part)})" if len(pose.routes) > 1 else "")
        for places, part in pose.routes[:_MOST_ROUTES]
    ]
    first = f"; it often touches {listed(pose.first_contacts)} first" if pose.first_contacts else ""
    return ", or ".join(ways) + first


def heading(binding: Binding) -> str:
    copies = f", {binding.copies} copies" if binding.copies > 1 else ""
    strength = "" if binding.concentration is None else f", at {_molar(binding.concentration)}"
    return f"Ligand {binding.ligand}{copies}{strength}. Ranges are 95% intervals."


def _indented(rows: list[tuple[str, str]]) -> list[str]:
    return [f"  {name:<20}{value}" for name, value in rows]
