"""An explanation, for programs and for people."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._common.json_data import Json
from ..._common.wording import number, percent
from ..._data import FrameSpec
from ..._markov import Crossings
from .._results import public_json


@dataclass(frozen=True)
class Feature:
    """A torsion, a distance between two residues' nearest heavy atoms, or a column.

    For a process, "here" is its target states, and "elsewhere" is its source states.

    Attributes:
        score: from 0 to 1, how much of the doubt between here and elsewhere its range removes by itself.
        value, elsewhere: its medians, in `unit`: "degrees", "nm" or "". For "label", its commonest labels.
        low, high: the range that is typical of here. An open end is infinite. An angle's range passes
            through the ends of its circle if low > high. Labels have none: both are NaN.
        share, share_elsewhere: how much of each lies in that range, at equilibrium.
        condition: the range in words, such as "is positive".
        parts: its residues or its column, as indices into `Explanation.parts`.
        atoms: a torsion's four.
    """

    name: str
    score: float
    value: float
    elsewhere: float
    unit: str
    low: float
    high: float
    share: float
    share_elsewhere: float
    condition: str
    parts: tuple[int, ...]
    atoms: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class StateExplanation:
    """What one state is.

    Attributes:
        population: at equilibrium. NaN if the data can't give it, for want of a way there and back.
        free_energy: in kT above the commonest state. NaN likewise.
        lifetime: the mean length of a stay.
        features: what sets it apart, most telling first. Each adds something to those before it.
        importance: for each of `Explanation.parts`, the best score of any quantity that involves it.
        frames: (file, frame number from 0) of some typical frames, the most central first.
        structures: those frames. A molecule's are aligned.
    """

    state: int
    population: float
    free_energy: float
    lifetime: float
    sentence: str
    features: list[Feature]
    importance: np.ndarray
    frames: list[tuple[str, int]]
    structures: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class ProcessExplanation:
    """What changes in one process, from the states `source` to `target`. Processes count from 1.

    `crossings` are counted between wider sets, if some states take no part.
    """

    process: int
    timescale: float
    source: list[int]
    target: list[int]
    crossings: Crossings
    sentence: str
    features: list[Feature]
    importance: np.ndarray


@dataclass(frozen=True, eq=False)
class Explanation:
    """It prints as text. `processes` come slowest first, and `parts` names the residues or columns.

    `notes` say if the figures are not physical, or populations are unknown, and why.
    """

    states: list[StateExplanation]
    processes: list[ProcessExplanation]
    parts: list[str]
    time_unit: str
    notes: list[str]
    frame_spec: FrameSpec = field(repr=False)  # not part of the public API

    def to_dict(self) -> Json:
        """What `deepgenmsm explain --json` prints. What is infinite or unknown is None."""
        return public_json(self)

    def __str__(self) -> str:
        lines = []
        for state in self.states:
            lines += [state.sentence, *map(_details, state.features)]
            if math.isfinite(state.free_energy):
                lines.append(f"    free energy {state.free_energy:.1f} kT")
        lines += ["", *(process.sentence for process in self.processes)]
        return "\n".join(lines + [f"note: {note}" for note in self.notes])


def with_unit(value: float, unit: str, digits: int = 3) -> str:
    if unit == "label":
        return str(round(value))
    if unit == "degrees":
        return f"{round(value)}°"
    return f"{value:.2f} nm" if unit == "nm" else number(value, digits)


def medians(feature: Feature) -> tuple[str, str]:
    """Here and elsewhere, with digits enough to tell them apart."""
    size, gap = max(abs(feature.value), abs(feature.elsewhere)), abs(feature.value - feature.elsewhere)
    digits = min(9, 2 + max(0, math.ceil(math.log10(size / gap) - 0.5))) if gap else 3
    return with_unit(feature.value, feature.unit, digits), with_unit(feature.elsewhere, feature.unit, digits)


def _details(feature: Feature) -> str:
    here, elsewhere = medians(feature)
    shares = f"{percent(feature.share)} of it and {percent(feature.share_elsewhere)} of the rest"
    return f"    {feature.name}: typically {here}, elsewhere {elsewhere}; {feature.condition} in {shares}"
