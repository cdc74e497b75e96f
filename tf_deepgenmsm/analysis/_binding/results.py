"""What is known of a ligand's binding, for programs and for people."""

from dataclasses import asdict, dataclass, field, fields

from ..._common.json_data import Json, as_json
from ..._io import Focus, FrameSpec
from .._explanation import ShownState
from .._intervals import Interval
from .wording import as_text


@dataclass(frozen=True, eq=False)
class Pose:
    """One place and way in which the ligand binds. Poses count from 1, and figures are as in `Binding`.

    Attributes:
        states: the model's states in which it is taken.
        contacts: the residues that the ligand usually touches, the steadiest first.
        population: the share of the time that it is taken, at the simulated concentration.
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
        public = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        figures = {name: asdict(value) for name, value in public.items() if isinstance(value, Interval)}
        return as_json(public | figures | {"poses": [asdict(pose) for pose in self.poses]})

    def __str__(self) -> str:
        return as_text(self)
