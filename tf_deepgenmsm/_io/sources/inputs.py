"""The types of what users pass as input. mdtraj is named in quotes, so that tables never load it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypedDict, Union, cast

from numpy.typing import ArrayLike

from ..frames import FrameSpec, Trajectories

if TYPE_CHECKING:
    import mdtraj

PathLike = str | os.PathLike[str]
Item: TypeAlias = "Path | ArrayLike | mdtraj.Trajectory"
Items: TypeAlias = "list[tuple[str, Item]]"  # each with the name that messages give it
"""One input, once globs have been expanded."""
Inputs = Union[Trajectories, PathLike, ArrayLike, "mdtraj.Trajectory", Sequence["Inputs"]]
TopologyLike = Union[PathLike, "mdtraj.Topology", "mdtraj.Trajectory"]
Topologies = Union[TopologyLike, Sequence[TopologyLike]]  # noqa: UP007
"""One for all inputs, or one for each."""
Columns = str | int | Sequence[str | int] | None
Lengths = PathLike | int | Sequence[int] | ArrayLike


class Reading(TypedDict, total=False):
    """The options of `read_trajectories` that other functions pass on."""

    top: Topologies | None
    select: str | None
    columns: Columns
    periodic: Columns
    stride: int
    dt: str | float | None
    lengths: Lengths | None
    begin: str | int | None
    end: str | int | None
    categorical: Columns
    bias: Inputs | None
    weights: Inputs | None
    windows: PathLike | None
    plain: Inputs | None
    energy_unit: str | None


class TrainingReading(Reading, total=False):
    """The same for a fit. Later, the model knows the temperature."""

    temperature: float | None


class HasFrameSpec(Protocol):
    """A model or a sampler."""

    @property
    def frame_spec(self) -> FrameSpec: ...


def for_other_input(reading: Reading) -> Reading:
    """The same options for a second input, without those that are of particular files of the first."""
    top = reading.get("top")
    first = top[0] if isinstance(top, list | tuple) and top else top
    of_first = (
        "lengths",
        "begin",
        "end",
        "temperature",
        "bias",
        "weights",
        "windows",
        "plain",
        "energy_unit",
    )
    return cast(
        Reading, {name: value for name, value in reading.items() if name not in of_first} | {"top": first}
    )
