"""The parts into which a system can be divided, and the coordinates in which each may switch."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import mdtraj
import networkx as nx
import numpy as np

from ..._chemistry import bead_links, bond_graph, molecules_of, named_torsions, residue_names
from ..._common.errors import InputError
from ..._common.findings import Finding
from ..._common.tensorflow_tools import in_batches
from ..._common.wording import number
from ..._coordinates import Features, Torsions, learn_features, wrapped
from ..._data import Focus, Trajectories
from ..._io.tables import as_text
from ..._markov import Wells, shared_signals, wells_of_labels, wells_of_values
from ...analysis._results import first_few

_WINDOWS = 3 ** np.arange(7)  # frames
_WINDOWS_IN_A_RUN = 20
_SLOW_LAG, _SLOW = 10, 0.05  # a column is slow if so much of its correlation is left after so many frames
_SAMPLE = 2**16  # frames
_MOST_NAMED = 8


@dataclass(frozen=True)
class Coordinate:
    """A torsion, or a column. Its stored values are (value - `offset`) / `scale`: radians, for an angle."""

    name: str
    parts: tuple[int, ...]
    is_angle: bool
    scale: float
    offset: float = 0.0


class Place(NamedTuple):
    """Where a `coordinate` usually is in some states: in these `wells`, at these typical `values`."""

    coordinate: int
    wells: list[int]
    values: list[float]


class View(NamedTuple):
    """What a subsystem's χ sees: the name of its `features`, their `layer`, and their `values` [N, d]."""

    focus: Focus
    features: str
    layer: Features
    values: np.ndarray


class Parts(ABC):
    """The residues of a molecule, or the columns of a table.

    Attributes:
        values: [coordinates, N], in half precision.
        is_noisy: whether the values may be measurements, in which noise can hide a switch.
    """

    names: list[str]
    coordinates: list[Coordinate]
    values: np.ndarray
    is_noisy: bool

    def __init__(self, data: Trajectories) -> None:
        self.data = data
        self.edges = np.append(data.starts, len(data.frames))

    def wells(self) -> dict[int, Wells]:
        """Return those of each coordinate that has any."""
        return {k: found for k in range(len(self.coordinates)) if (found := self._wells_of(k))}

    @abstractmethod
    def _wells_of(self, k: int) -> Wells | None: ...

    @abstractmethod
    def in_words(self, k: int, value: float) -> str:
        """Word a stored value of coordinate k."""

    def touch(self, some: Sequence[int], others: Sequence[int]) -> bool:
        """Whether any are neighbours. Of columns, all may be."""
        return True

    def values_in_words(self, place: Place) -> str:
        return " or ".join(self.in_words(place.coordinate, value) for value in place.values)

    def place_in_words(self, place: Place) -> str:
        return f"{self.coordinates[place.coordinate].name} near {self.values_in_words(place)}"

    def jump_in_words(self, source: Place, target: Place) -> str:
        name = self.coordinates[source.coordinate].name
        return f"{name} goes from {self.values_in_words(source)} to {self.values_in_words(target)}"

    @abstractmethod
    def view(self, members: Sequence[int], telling: Sequence[int]) -> View:
        """`telling` are the coordinates that tell the subsystem's states."""

    @abstractmethod
    def selection(self, members: Sequence[int]) -> str: ...

    @abstractmethod
    def overlooked(self, explained: set[int]) -> list[Finding]:
        """Say what may be slow, but is no switch. The `explained` parts are in a subsystem or an event."""


def parts_of(data: Trajectories) -> Parts:
    return Columns(data) if data.topology is None else Residues(data, data.topology)


class Residues(Parts):
    """A torsion belongs to the residues at the ends of its bond. Beads have those along their chain."""

    is_noisy = False

    def __init__(self, data: Trajectories, topology: mdtraj.Topology) -> None:
        super().__init__(data)
        self._topology, self.names = topology, residue_names(topology)
        torsions = [(each.name, each.atoms, each.repeats) for each in named_torsions(topology)]
        if not (torsions := torsions or self._of_beads()):
            raise InputError(f"{data.names[0]}: the kept atoms have no torsion, so nothing can switch")
        names, self._atoms, self._repeats = zip(*torsions)
        self.coordinates = [
            Coordinate(name, tuple({topology.atom(k).residue.index for k in atoms[1:3]}), True, scale)
            for name, atoms, scale in zip(names, self._atoms, np.degrees(1 / np.array(self._repeats)))
        ]
        self.values, start = np.empty((len(names), len(data.frames)), np.float16), 0
        for chunk in data.frames.chunks():
            angles = mdtraj.compute_dihedrals(mdtraj.Trajectory(chunk, None), self._atoms, periodic=False)
            self.values[:, start : start + len(chunk)] = wrapped(angles * self._repeats).T
            start += len(chunk)

    def _of_beads(self) -> list[tuple[str, tuple[int, ...], int]]:
        links = nx.Graph(bead_links(self._topology, bond_graph(self._topology)))
        chains = [sorted(beads) for beads in nx.connected_components(links)]
        quads = [tuple(chain[k : k + 4]) for chain in chains for k in range(len(chain) - 3)]
        names = [[self.names[self._topology.atom(k).residue.index] for k in quad] for quad in quads]
        return [(f"the torsion from {ends[0]} to {ends[-1]}", quad, 1) for ends, quad in zip(names, quads)]

    def _wells_of(self, k: int) -> Wells | None:
        return wells_of_values(self.values[k].astype(np.float32), self.edges, [1], is_angle=True)

    def touch(self, some: Sequence[int], others: Sequence[int]) -> bool:
        """Only bonds count. Among all pairs of a protein, some share a few long stays by chance."""
        return any(self._residue_graph.has_edge(a, b) for a in some for b in others)

    @cached_property
    def _residue_graph(self) -> nx.Graph:
        return nx.Graph((a.residue.index, b.residue.index) for a, b in self._topology.bonds)

    def in_words(self, k: int, value: float) -> str:
        degrees = 5 * round(value * self.coordinates[k].scale / 5)
        return f"{180 if degrees == -180 else degrees}°"

    def view(self, members: Sequence[int], telling: Sequence[int]) -> View:
        atoms = {atom.index for k in members for atom in self._topology.residue(k).atoms}
        quads = [list(map(int, self._atoms[k])) for k in telling]
        layer = Torsions({"atoms": quads, "repeats": [self._repeats[k] for k in telling]})
        angles = self.values[list(telling)].T.astype(np.float32)
        return View(Focus(sorted(atoms)), "torsions", layer, np.hstack([np.cos(angles), np.sin(angles)]))

    def selection(self, members: Sequence[int]) -> str:
        """It goes by the residues' numbers if those are unique, and else by their places in the input."""
        everything, kept = self._topology, np.arange(self._topology.n_atoms)
        if self.data.input_atoms is not None:
            everything, kept = self.data.input_atoms.topology, self.data.input_atoms.kept
        residues = [everything.atom(kept[self._topology.residue(k).atom(0).index]).residue for k in members]
        if self._has_unique_numbers:
            return "residue " + " ".join(str(int(residue.resSeq)) for residue in residues)
        return "resid " + " ".join(str(residue.index) for residue in residues)

    @cached_property
    def _has_unique_numbers(self) -> bool:
        numbers = [int(residue.resSeq) for residue in self._topology.residues]
        return len(set(numbers)) == len(numbers) and min(numbers) >= 0

    def overlooked(self, explained: set[int]) -> list[Finding]:
        template = "Only torsions were looked at. For motions that flip none, such as a hinge's, use `fit`."
        if len(molecules_of(self._topology)) > 1:
            template = "Only torsions were looked at. For how the molecules meet, use `fit` and `binding`."
        return [Finding.note("decomposition.torsions", template)]


class Columns(Parts):
    """Each is its own coordinate. A label is stored as its place among the column's labels."""

    is_noisy = True

    def __init__(self, data: Trajectories) -> None:
        super().__init__(data)
        spec, sample = data.spec, data.frames.sample(_SAMPLE)
        self.names = list(spec.columns or [f"column {k}" for k in range(spec.shape[0])])
        offset, scale = sample.mean(0, np.float64), sample.std(0, dtype=np.float64)
        scale[scale == 0] = 1
        for k, (low, high) in spec.periodic.items():
            offset[k], scale[k] = (low + high) / 2, (high - low) / (2 * np.pi)
        self.coordinates = [
            Coordinate(name, (k,), k in spec.periodic, scale[k], offset[k])
            for k, name in enumerate(self.names)
        ]
        self.values, start = np.empty((len(self.names), len(data.frames)), np.float16), 0
        largest = np.finfo(np.float16).max
        for chunk in data.frames.chunks():
            values = np.clip((chunk - offset) / scale, -largest, largest)
            for k, labels in spec.categories.items():
                values[:, k] = np.searchsorted(labels, chunk[:, k])
            self.values[:, start : start + len(chunk)] = values.T
            start += len(chunk)

    def wells(self) -> dict[int, Wells]:
        """Columns that show none, but differ only by noise, are averaged into one more coordinate."""
        found, spec = super().wells(), self.data.spec
        others = np.setdiff1d(np.arange(len(self.names)), [*found, *spec.periodic, *spec.categories])
        for shift in (1, _SLOW_LAG):  # the second is for noise with a memory
            for alike, weights in shared_signals(*self._apart(others, shift)):
                k = self._add_mean(others[alike], weights)
                found |= {k: wells} if (wells := self._wells_of(k)) else {}
            others = np.setdiff1d(others, [part for k in found for part in self.coordinates[k].parts])
        return found

    def _add_mean(self, columns: np.ndarray, weights: np.ndarray) -> int:
        """Return the number of the new coordinate, which has the first column's units."""
        name = f"the signal in {self.names[columns[0]]} and {len(columns) - 1} more"
        self.coordinates.append(
            replace(self.coordinates[columns[0]], name=name, parts=tuple(columns.tolist()))
        )
        self.values = np.vstack([self.values, (weights @ self.values[columns]).astype(np.float16)])
        return len(self.values) - 1

    def _apart(self, columns: np.ndarray, shift: int) -> tuple[np.ndarray, np.ndarray]:
        """Return their values [columns, n] in a sample of the frames, and so many frames later."""
        first = np.arange(0, self.edges[-1], 1 + self.edges[-1] // _SAMPLE)
        last = self.data.timeline.shifted(first, shift)
        now, then = (self.values[np.ix_(columns, each[last >= 0])] for each in (first, last))
        return now.astype(np.float32), then.astype(np.float32)

    def _wells_of(self, k: int) -> Wells | None:
        values = self.values[k].astype(np.float32)
        if k in self.data.spec.categories:
            return wells_of_labels(values, self.edges)
        windows = _WINDOWS[max(1, max(self.data.lengths) / _WINDOWS_IN_A_RUN) >= _WINDOWS].tolist()
        wells = wells_of_values(values, self.edges, windows, is_angle=self.coordinates[k].is_angle)
        return wells and wells.lasting  # noise may reach another core

    def in_words(self, k: int, value: float) -> str:
        if k in self.data.spec.categories:
            return str(self.data.spec.categories[k][round(value)])
        coordinate = self.coordinates[k]
        decimals = 1 - int(np.floor(np.log10(coordinate.scale)))
        return number(round(coordinate.offset + coordinate.scale * float(value), decimals), 12)

    def view(self, members: Sequence[int], telling: Sequence[int]) -> View:
        """χ sees all the members, since together they have less noise."""
        focus = Focus(columns=list(members))
        layer = learn_features(self.data, "auto", focus)
        values = [in_batches(layer, chunk) for chunk in self.data.frames.chunks()]
        return View(focus, "auto", layer, np.concatenate(values))

    def selection(self, members: Sequence[int]) -> str:
        names = self.data.columns
        return as_text([names[k] if names else k for k in members]) or ""

    def overlooked(self, explained: set[int]) -> list[Finding]:
        others, slow = np.setdiff1d(np.arange(len(self.names)), list(explained)), []
        for k, *values in zip(others, *self._apart(others, _SLOW_LAG)):
            now, then = np.exp(1j * np.array(values)) if self.coordinates[k].is_angle else values
            variance, kept = np.cov(now, then, bias=True).real[0] if len(now) else (0, 0)
            if kept > max(_SLOW, 5 / np.sqrt(len(now) + 1)) * variance:
                slow.append(self.names[k])
        if not slow:
            return []
        template = "Slow, but with no wells to switch between: {columns:list}. For those, use `fit`."
        return [Finding.note("decomposition.no_wells", template, columns=first_few(slow, _MOST_NAMED))]
