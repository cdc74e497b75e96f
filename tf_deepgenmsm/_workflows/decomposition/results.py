"""What a decomposition found, for programs and as text."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from ..._common.json_data import Json
from ..._markov import Interval
from ..._models.base import DeepMSM
from ...analysis._results import public_json

_MOST_LINES = 10  # of each kind, in the text


def model_file(subsystem: int) -> str:
    return f"subsystem-{subsystem}.keras"


@dataclass(frozen=True, eq=False)
class Subsystem:
    """Residues, or columns, that switch together and apart from the rest.

    Attributes:
        members: their names, such as "ASP189".
        parts: the same, as indices into `Decomposition.parts`.
        timescale: of its slowest process, with its 95% interval.
        crossings: how often that process was seen forward, from the commoner side, and back.
        states: what each is, in words. They are numbered as in its `model`, the commonest first.
        populations: of those states at equilibrium.
        lag_time: of its model.
        caution: why its rates may be wrong, or the timescale outside its interval. Otherwise empty.
        selection: the members as `fit` takes them: for `--focus`, or of a table for `--columns`.
    """

    members: list[str]
    parts: tuple[int, ...]
    timescale: Interval[float]
    crossings: tuple[int, int]
    states: list[str]
    populations: list[Interval[float]]
    lag_time: float
    sentence: str
    caution: str
    selection: str
    new_model: Callable[[], DeepMSM] = field(repr=False)  # not part of the public API

    @cached_property
    def model(self) -> DeepMSM:
        """An ordinary `DeepResampleMSM`, which takes whole frames and sees the members alone."""
        return self.new_model()


@dataclass(frozen=True)
class Coupling:
    """Two subsystems that are not independent.

    Attributes:
        subsystems: their places in `Decomposition.subsystems`.
        members: the names of the members of each.
        states: one of each, which favour each other.
        energy: by how many kT, with its 95% interval: the log of their odds ratio.
        p_value: after Holm's correction for all the pairs that were tested.
    """

    subsystems: tuple[int, int]
    members: tuple[list[str], list[str]]
    states: tuple[int, int]
    energy: Interval[float]
    p_value: float
    sentence: str


@dataclass(frozen=True)
class Event:
    """A change that was seen too seldom, or too one-sidedly, to have a rate.

    Attributes:
        members, parts: as for a `Subsystem`.
        run: its place in `Decomposition.runs`.
        time: since the first frame that was read of that run. It is 0 for a run that is apart from its start.
        until: when it was undone, or None if it lasted to the end of the run.
        file, frame: where to look at it.
    """

    members: list[str]
    parts: tuple[int, ...]
    run: int
    time: float
    until: float | None
    file: str
    frame: int
    sentence: str


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The switches of a system, their couplings, and its events. It prints as text.

    Attributes:
        subsystems: slowest first. No two share a member.
        couplings: the surest first.
        events: by run, and then by time.
        parts: the names of all the residues, or columns.
        runs, durations: the name of each run, and its length in `time_unit`.
        headline: the answer in a sentence.
        notes: what was not looked at, and what may mislead.
    """

    subsystems: list[Subsystem]
    couplings: list[Coupling]
    events: list[Event]
    parts: list[str]
    runs: list[str]
    durations: list[float]
    time_unit: str
    headline: str
    notes: list[str]

    def to_dict(self) -> Json:
        """What `deepgenmsm decompose --json` prints. What is infinite or unknown is None."""
        return public_json(self)

    def __str__(self) -> str:
        subsystems = [
            f"{k}. {each.sentence} {each.caution}".strip() for k, each in enumerate(self.subsystems)
        ]
        sections = {
            "Subsystems, slowest first": subsystems,
            "Couplings": [each.sentence for each in self.couplings],
            "Events": [each.sentence for each in self.events],
        }
        lines = [self.headline]
        for title, sentences in sections.items():
            if sentences:
                lines += ["", f"{title}:", *(f"  {sentence}" for sentence in sentences[:_MOST_LINES])]
            if len(sentences) > _MOST_LINES:
                lines.append(f"  and {len(sentences) - _MOST_LINES} more, in the JSON and on the page")
        return "\n".join(lines + [f"note: {note}" for note in self.notes])
