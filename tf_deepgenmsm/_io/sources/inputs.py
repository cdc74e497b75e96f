"""The types of what users pass as input. mdtraj is named in quotes, so that tables never load it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypedDict, Union

from numpy.typing import ArrayLike

from ..frames import FrameSpec, Trajectories

if TYPE_CHECKING:
    import mdtraj

PathLike = str | os.PathLike[str]
Item: TypeAlias = "Path | ArrayLike | mdtraj.Trajectory"
"""One input, once globs have been expanded."""
Inputs = Union[Trajectories, PathLike, ArrayLike, "mdtraj.Trajectory", Sequence["Inputs"]]
TopologyLike = Union[PathLike, "mdtraj.Topology", "mdtraj.Trajectory"]
Columns = str | int | Sequence[str | int] | None
Lengths = PathLike | int | Sequence[int] | ArrayLike


class Reading(TypedDict, total=False):
    """The options of `read_trajectories` that other functions pass on."""

    top: TopologyLike | None
    select: str | None
    columns: Columns
    periodic: Columns
    stride: int
    dt: str | float | None
    lengths: Lengths | None


class HasFrameSpec(Protocol):
    """A model or a sampler."""

    @property
    def frame_spec(self) -> FrameSpec: ...


def for_other_input(reading: Reading) -> Reading:
    """The same options for a second input, whose runs have other lengths."""
    return {**reading, "lengths": None}
