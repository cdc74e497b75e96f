"""What every input becomes once it has been read."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._common.findings import Finding
from .frame_spec import FrameSpec
from .store import FrameStore
from .timeline import Timeline
from .weights import Weights

if TYPE_CHECKING:
    import mdtraj

_DRAWS_A_FRAME = 4


@dataclass(frozen=True, eq=False)
class InputAtoms:
    """All the atoms of the first input, in its first frame. Selections go by their numbers.

    `kept` has the place among them of each atom of a frame.
    """

    name: str
    topology: "mdtraj.Topology"
    xyz: np.ndarray
    box: np.ndarray | None
    kept: np.ndarray


@dataclass(frozen=True, eq=False)
class Repeats:
    """What was left out: of runs with these `lengths`, each [start, stop) was `kept`.

    The `finding` tells of frames that repeat others, if there were any.
    """

    finding: Finding | None
    lengths: tuple[int, ...]
    kept: np.ndarray

    @property
    def is_kept(self) -> np.ndarray:
        """One flag for each frame that was given."""
        edges = np.concatenate([[0], self.kept.ravel(), [sum(self.lengths)]])
        return np.repeat(np.arange(len(edges) - 1) % 2 == 1, np.diff(edges))


class Fuller(NamedTuple):
    """The `runs` as they are read without their thinned copies. `pairs` name each copy and its source."""

    runs: "Trajectories"
    pairs: list[tuple[str, str]]


@dataclass(frozen=True, repr=False)
class Trajectories:
    """Checked runs of frames, end to end in one store. `data[k]` is run k as an array.

    Attributes:
        frames: all frames. They are float32, or float64 where the input was.
        lengths: frames in each run. A file may hold several runs, and a continued run several files.
        names: where each run came from, for messages.
        spec: what a frame is.
        dt: time between frames of the input files, before thinning, in `time_unit`.
        time_unit: "frames" when the time step is unknown.
        stride: one frame in `stride` was kept.
        biases: the columns that show a force on the system, such as "metad.bias". Empty for plain MD.
        origins: the files in turn, each with its frames' numbers there. This is not part of the public API.
        gaps: as `Timeline.of` takes them. This is not part of the public API.
        window: the options that cut the runs, as text. This is not part of the public API.
        input_atoms: of a molecule. This is not part of the public API.
        volumes: the mean volume in nm³ of each of `origins`, or NaN. This is not part of the public API.
        stamps: each run's first time stamp and its step, in ps, or None. This is not part of the public API.
        file_lengths: how many frames each file holds, kept or not. This is not part of the public API.
        weights: of the frames of biased runs, once they are reweighted. This is not part of the public API.
        repeats: if frames were left out as repeats, or as `outside`. This is not part of the public API.
        outside: the share that was left out for lying in other states. This is not part of the public API.
        fuller: if runs were thinned to the interval of their own copies. This is not part of the public API.
    """

    frames: FrameStore
    lengths: tuple[int, ...]
    names: tuple[str, ...]
    spec: FrameSpec
    dt: float = 1.0
    time_unit: str = "frames"
    stride: int = 1
    biases: tuple[str, ...] = ()
    origins: tuple[tuple[str, range | np.ndarray], ...] = ()
    gaps: tuple[tuple[int, int], ...] = ()
    window: str = ""
    input_atoms: InputAtoms | None = None
    volumes: tuple[float, ...] = ()
    stamps: tuple[tuple[float, float] | None, ...] = ()
    file_lengths: dict[str, int] = field(default_factory=dict)
    weights: Weights | None = None
    repeats: Repeats | None = None
    outside: float | None = None
    fuller: Fuller | None = None

    @cached_property
    def timeline(self) -> Timeline:
        """This is not part of the public API."""
        return Timeline.of(self.lengths, self.gaps)

    @property
    def topology(self) -> "mdtraj.Topology | None":
        return self.spec.topology

    @property
    def columns(self) -> tuple[str, ...] | None:
        return self.spec.columns

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *self.lengths[:-1]])

    def runs_of(self, frames: np.ndarray) -> np.ndarray:
        """Return the run in which each stored frame lies. This is not part of the public API."""
        return np.searchsorted(self.starts, frames, side="right") - 1

    def origin_of(self, frame: int) -> tuple[str, int]:
        """A stored frame's file, and its number there. This is not part of the public API."""
        origins = self.origins or tuple(zip(self.names, map(range, self.lengths)))
        ends = np.cumsum([len(numbers) for _, numbers in origins])
        part = int(np.searchsorted(ends, frame, side="right"))
        name, numbers = origins[part]
        return name, int(numbers[frame - int(ends[part])])

    def sample(
        self, count: int, starts: np.ndarray | None = None, stops: np.ndarray | None = None
    ) -> np.ndarray:
        """At most `count` frames, from all over or from some stretches. This is not part of the public API.

        They are evenly spaced or, if they have weights, drawn by those. A heavy frame then comes more than
        once, so that the light ones of a rare state come at all.
        """
        if starts is None or stops is None:
            starts, stops = np.array([0]), np.array([len(self.frames)])
        ends = np.cumsum(stops - starts)
        if self.weights is not None and len(self.weights.plain_runs) < len(self):
            room = len(self.frames.evenly(count, _DRAWS_A_FRAME * ends[-1]))
            return self.frames[self.weights.resampled(room, starts, stops)]
        numbers = self.frames.evenly(count, ends[-1])
        return self.frames[numbers + (stops - ends)[np.searchsorted(ends, numbers, side="right")]]

    def only(self, parts: np.ndarray, spec: FrameSpec) -> "Trajectories":
        """With some of the atoms or columns, which `spec` describes. This is not part of the public API."""
        atoms = self.input_atoms and replace(self.input_atoms, kept=self.input_atoms.kept[parts])
        frames = self.frames.map(lambda some: some[:, parts])
        return replace(self, frames=frames, spec=spec, input_atoms=atoms)

    @property
    def unrefined(self) -> "Trajectories":
        """Without any correction of the weights by experiment. This is not part of the public API."""
        return self if self.weights is None or self.weights.unrefined is self.weights else self._unrefined

    @cached_property
    def _unrefined(self) -> "Trajectories":
        return replace(self, weights=self.weights and self.weights.unrefined)

    @property
    def plain(self) -> "Trajectories | None":
        """The runs that stand for the true dynamics, if any. This is not part of the public API."""
        return self.unrefined if self.unrefined.weights is None else self._plain_runs

    @cached_property
    def _plain_runs(self) -> "Trajectories | None":
        if self.weights is None or not (runs := self.weights.plain_runs):
            return None
        frames, starts, gaps = FrameStore(self.frames.shape, self.frames.dtype), self.starts, []
        for run in runs:
            start, stop = int(starts[run]), int(starts[run]) + self.lengths[run]
            gaps += [(frame - start + len(frames), n) for frame, n in self.gaps if start < frame < stop]
            frames.extend(self.frames.chunks(start=start, stop=stop))
        lengths, names = tuple(self.lengths[run] for run in runs), tuple(self.names[run] for run in runs)
        return Trajectories(
            frames, lengths, names, self.spec, self.dt, self.time_unit, self.stride, gaps=tuple(gaps)
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def __getitem__(self, run: int) -> np.ndarray:
        start = self.starts[run]
        return self.frames[start : start + self.lengths[run]]

    def __repr__(self) -> str:
        return f"Trajectories({len(self)} runs, {len(self.frames):,} frames of shape {self.spec.shape})"


def concatenated(parts: Sequence[Trajectories], frames: FrameStore) -> Trajectories:
    """Return the runs of all in turn, given their `frames` end to end. The rest is as in the first."""

    def of_all(field: str) -> tuple:
        return tuple(itertools.chain.from_iterable(getattr(part, field) for part in parts))

    starts = np.cumsum([0, *(sum(part.lengths) for part in parts)]).tolist()
    return replace(
        parts[0],
        frames=frames,
        lengths=of_all("lengths"),
        names=of_all("names"),
        origins=of_all("origins"),
        volumes=of_all("volumes"),
        stamps=of_all("stamps"),
        biases=tuple(dict.fromkeys(of_all("biases"))),
        gaps=tuple((start + frame, n) for part, start in zip(parts, starts) for frame, n in part.gaps),
        file_lengths={name: n for part in parts for name, n in part.file_lengths.items()},
    )
