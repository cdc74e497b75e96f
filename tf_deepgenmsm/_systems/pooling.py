"""The atoms or columns that several systems share, and those parts of all their frames as one set of runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._common.errors import InputError, silenced
from .._common.time_units import are_comparable, converted
from .._common.wording import in_words
from .._data import FrameSpec, FrameStore, Trajectories, Weights, normalised_logs
from .._io.sources import listing
from .._io.tables import as_text, merge_ranges, settle_ranges
from .samples import SampleWeights, are_samples

if TYPE_CHECKING:
    import mdtraj

_FEWEST_ATOMS = 3
_MOST_THINNING = 10  # of the system that is saved least often
_WHOLE = 0.02  # how far from a whole number of a system's steps the common interval may be


@dataclass(frozen=True, eq=False)
class SharedParts:
    """What χ can see in every system.

    Attributes:
        spec: of a frame that holds only the shared atoms or columns. Names are the first system's.
        places: for each system, where those are in its frames.
        matched: what was matched, in a sentence.
        left_out: for each system, the names of what was not.
    """

    spec: FrameSpec
    places: dict[str, np.ndarray]
    matched: str
    left_out: dict[str, list[str]]

    @classmethod
    def of(cls, systems: Mapping[str, Trajectories]) -> "SharedParts":
        topologies = {name: runs.topology for name, runs in systems.items() if runs.topology is not None}
        if not topologies:
            return _shared_columns({name: runs.spec for name, runs in systems.items()})
        if table := next((name for name in systems if name not in topologies), None):
            raise InputError(
                f"system {next(iter(topologies))!r} is a molecule, but {table!r} is a table of features, so "
                "they have nothing in common; give one kind of input"
            )
        return _shared_atoms(topologies)

    def of_system(self, system: str, runs: Trajectories) -> Trajectories:
        """Keep only a system's shared parts. A table's model then picks those columns from its files."""
        spec = self.spec
        if spec.topology is None and spec.selection is None:
            spec = replace(spec, columns=runs.columns, selection=runs.spec.selection)
        shared = runs.only(self.places[system], spec)
        with silenced():  # its angles were checked when it was read
            frames, _ = settle_ranges(shared.frames, dict(spec.periodic), [""] * spec.shape[0])
        return replace(shared, frames=frames)

    @property
    def in_words(self) -> str:
        left = [f"{listing(parts)} of {name}" for name, parts in self.left_out.items() if parts]
        return self.matched + (f" Left out: {'; '.join(left)}." if left else "")


def _shared_atoms(topologies: dict[str, "mdtraj.Topology"]) -> SharedParts:
    from .._chemistry import residue_names, shared_atoms, shared_topology, standard_name

    each = list(topologies.values())
    atoms = shared_atoms(each)
    if atoms.shape[1] < _FEWEST_ATOMS:
        sequences = (f"{name!r} has {listing(residue_names(top))}" for name, top in topologies.items())
        raise InputError(
            "the systems have nothing in common: no chains of like sequence, and no like molecules "
            f"({'; '.join(sequences)})"
        )
    topology, names = shared_topology(each, atoms), [residue_names(top) for top in each]
    substitutions = []
    for residue in topology.residues:
        residues = [system.atom(row[residue.atom(0).index]).residue for system, row in zip(each, atoms)]
        if len(set(map(standard_name, residues))) > 1:
            substitutions.append("/".join(dict.fromkeys(n[r.index] for n, r in zip(names, residues))))
    matched = f"Matched: {atoms.shape[1]:,} heavy atoms in {topology.n_residues:,} residues"
    matched += f", named as in {next(iter(topologies))}."
    if substitutions:
        matched += f" Substituted: {listing(substitutions)}."
    return SharedParts(
        FrameSpec((topology.n_atoms, 3), topology=topology),
        dict(zip(topologies, atoms)),
        matched,
        {name: _unmatched(top, row) for (name, top), row in zip(topologies.items(), atoms)},
    )


def _unmatched(topology: "mdtraj.Topology", shared: np.ndarray) -> list[str]:
    """Name whole residues, and the atoms of those that are matched in part. χ never sees hydrogens."""
    from .._chemistry import heavy_atoms, residue_names

    heavy, left = set(heavy_atoms(topology)), []
    lost = heavy.difference(shared.tolist())
    for residue, name in zip(topology.residues, residue_names(topology)):
        atoms = [atom for atom in residue.atoms if atom.index in heavy]
        if names := [atom.name for atom in atoms if atom.index in lost]:
            left.append(name if len(names) == len(atoms) else f"{name} ({' '.join(names)})")
    return left


def _shared_columns(specs: dict[str, FrameSpec]) -> SharedParts:
    names = [spec.columns or () for spec in specs.values()]
    if all(header and len(set(header)) == len(header) for header in names):
        columns = tuple(name for name in names[0] if all(name in header for header in names))
        if not columns:
            each = (f"{system!r} has {listing(header)}" for system, header in zip(specs, names))
            raise InputError(f"the systems have no column's name in common ({'; '.join(each)})")
        places = [np.array([header.index(name) for name in columns]) for header in names]
        matched = f"Matched by name: {listing(columns)}."
        spec = FrameSpec((len(columns),), columns, selection=as_text(columns))
    else:
        if len(widths := {spec.shape[0] for spec in specs.values()}) > 1:
            counts = in_words([f"{system!r} has {spec.shape[0]}" for system, spec in specs.items()])
            raise InputError(
                f"columns without names are matched by their order, but their numbers differ: {counts}. "
                "Name them, or pick the shared ones with --columns"
            )
        if len(set(filter(None, names))) > 1:
            raise InputError(
                "some systems name their columns and some don't, so they are matched by their order, but the "
                "names differ. Name them all, or put them in one order with --columns"
            )
        columns, (width,) = next(filter(None, names), ()), widths
        places = [np.arange(width)] * len(specs)
        matched = f"Matched by their order, for want of names: {width:,} column{'s' * (width > 1)}."
        spec = FrameSpec((width,), columns or None)
    found = dict(zip(specs, places))
    spec = replace(spec, periodic=_periodic(specs, found), categories=_categories(specs, found))
    left_out = [
        [name for k, name in enumerate(header) if k not in kept] for header, kept in zip(names, places)
    ]
    return SharedParts(spec, found, matched, dict(zip(specs, left_out)))


def _periodic(specs: dict[str, FrameSpec], places: dict[str, np.ndarray]) -> dict[int, tuple[float, float]]:
    """Return the ranges of the shared columns. One that is an angle in one system is one in all."""
    ranges: dict[int, tuple[float, float] | None] = {}
    for system, spec in specs.items():
        columns = places[system].tolist()
        labels = [f"column {spec.columns[column] if spec.columns else column}" for column in columns]
        more = {k: spec.periodic.get(column) for k, column in enumerate(columns)}
        merge_ranges(ranges, more, labels, f"system {system!r}", "another")
    return {k: bounds for k, bounds in ranges.items() if bounds}


def _categories(specs: dict[str, FrameSpec], places: dict[str, np.ndarray]) -> dict[int, tuple[int, ...]]:
    """Return the labels of all systems, for the columns that hold labels in each."""
    categories = {}
    for k, columns in enumerate(zip(*places.values())):
        labels = [spec.categories.get(column, ()) for spec, column in zip(specs.values(), columns)]
        if all(labels):
            categories[k] = tuple(sorted(set().union(*labels)))
    return categories


@dataclass(frozen=True, eq=False)
class PooledRuns:
    """System after system. Those without true dynamics keep every frame, whatever their interval.

    Independent samples are left out, unless all systems are such: their leaps would hide what is slow.

    Attributes:
        systems: the names of those that were pooled.
        data: if any system is weighted, all are, and each has the same total weight.
        system_of_run: the number of each run's system.
        thinning: for each system, how many of its kept frames make one of `data`.
        is_timed: for each system, whether its runs are plain, so that their times mean something.
    """

    systems: list[str]
    data: Trajectories
    system_of_run: np.ndarray
    thinning: list[int]
    is_timed: list[bool]

    @classmethod
    def of(cls, every: Mapping[str, Trajectories], shared: SharedParts) -> "PooledRuns":
        systems = {name: runs for name, runs in every.items() if not are_samples(runs)} or every
        kind = SampleWeights if all(map(are_samples, systems.values())) else Weights
        timed = {name: runs for name, runs in systems.items() if runs.weights is None}
        interval, unit, factors = _common_interval(timed)
        thinning = [factors.get(name, 1) for name in systems]
        dtype = np.result_type(*(runs.frames.dtype for runs in systems.values()))
        frames, logs = FrameStore(shared.spec.shape, dtype), FrameStore((), np.float64)
        lengths, gaps, names, system_of_run = [], [], [], []
        for number, (name, runs) in enumerate(systems.items()):
            kept, parts = _every(runs, thinning[number]), shared.of_system(name, runs)
            for run, (numbers, ticks) in enumerate(kept):
                missing = np.diff(ticks) - 1
                gaps += [(len(frames) + k + 1, int(missing[k])) for k in np.flatnonzero(missing).tolist()]
                for first in range(0, len(numbers), size := parts.frames.chunk_frames):
                    frames.append(parts.frames[numbers[first : first + size]])
                if len(numbers):
                    lengths.append(len(numbers))
                    names.append(runs.names[run])
                    system_of_run.append(number)
            if len(timed) < len(systems):
                logs.append(_log_shares(runs, sum(len(numbers) for numbers, _ in kept)))
        name, first_system = next(iter(every.items()))
        atoms, stride = first_system.input_atoms, math.gcd(*(runs.stride for runs in timed.values())) or 1
        data = Trajectories(
            frames,
            tuple(lengths),
            tuple(names),
            shared.spec,
            interval / stride,
            unit,
            stride,
            gaps=tuple(gaps),
            input_atoms=atoms and replace(atoms, kept=atoms.kept[shared.places[name]]),
            weights=kind(normalised_logs(logs)) if len(logs) else None,
        )
        is_timed = [name in timed for name in systems]
        return cls(list(systems), data, np.array(system_of_run), thinning, is_timed)

    @property
    def extents(self) -> np.ndarray:
        """[systems, 2]: each one's first frame in `data`, and the one after its last."""
        sizes = np.bincount(self.system_of_run, self.data.lengths).astype(int)
        return np.stack([np.cumsum(sizes) - sizes, np.cumsum(sizes)], 1)

    def sample(self, count: int) -> np.ndarray:
        """Return evenly spaced frames, as many from each system as from the shortest if that has fewer."""
        starts, stops = self.extents.T
        each = min(len(self.data.frames.evenly(count, count)) // len(starts), (stops - starts).min())
        numbers = np.linspace(starts, stops - 1, max(each, 2))
        return self.data.frames[numbers.T.ravel().astype(int)]


def _common_interval(systems: Mapping[str, Trajectories]) -> tuple[float, str, dict[str, int]]:
    """Return the shortest interval of all, its unit, and how many of each system's frames it spans."""
    if not systems:
        return 1.0, "frames", {}
    (first, unit), steps = next((name, runs.time_unit) for name, runs in systems.items()), []
    for name, runs in systems.items():
        if not are_comparable(runs.time_unit, unit):
            raise InputError(
                f"system {first!r} counts time in {unit}, but {name!r} in {runs.time_unit}, so their rates "
                "can't be compared. Give the time between frames with --dt, after --for NAME if it differs"
            )
        steps.append(converted(runs.dt * runs.stride, runs.time_unit, unit))
    ratios = np.outer(np.arange(1, _MOST_THINNING + 1), max(steps) / np.array(steps))
    misfit = np.abs(np.rint(ratios) / ratios - 1).max(1)
    best = int(np.argmin(np.maximum(misfit, _WHOLE)))
    return (best + 1) * max(steps), unit, dict(zip(systems, np.rint(ratios[best]).astype(int).tolist()))


def _every(runs: Trajectories, factor: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, for each run, the frames that lie a multiple of `factor` ticks into it, and those multiples."""
    kept = []
    for first, span in zip(*runs.timeline.spans):
        numbers = runs.timeline.frames_at(first + np.arange(0, span, factor))
        kept.append((numbers[numbers >= 0], np.flatnonzero(numbers >= 0)))
    return kept


def _log_shares(runs: Trajectories, count: int) -> np.ndarray:
    """Return ln of weights that sum to one, for the `count` frames that were kept."""
    if runs.weights is None:
        return np.full(count, -np.log(count))
    return runs.weights.logs[:] - np.log(sum(chunk.sum() for chunk in runs.weights.chunks()))
