"""The one door for input."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError
from .arrays import Array, array_runs, npy_runs, npz_runs
from .columns import as_text, label, match_columns, names_of, pick_columns, pick_like
from .paths import ending, expand, is_mdtraj
from .periodic import Range, asked_ranges, settle_ranges
from .runs import Runs
from .source import Chunk, Table
from .timing import parse_dt, settle_step
from .trajectories import FrameSpec, Trajectories

MD_ENDINGS = frozenset(
    ".arc .cif .crd .dcd .dtr .gro .gsd .h5 .hdf5 .hoomdxml .inpcrd .lammpstrj .lh5 .mdcrd .mmcif .mol2 .nc "
    ".ncdf .ncrst .netcdf .pdb .pdbx .restrt .rst7 .stk .trr .xml .xtc .xyz".split()
)
Columns = str | int | Sequence[str | int] | None
Items = list[tuple[str, Any]]


def read_trajectories(
    inputs: Any,
    *,
    top: Any = None,
    select: str | None = None,
    columns: Columns = None,
    periodic: Columns = None,
    stride: int = 1,
    dt: str | float | None = None,
    like: FrameSpec | None = None,
) -> Trajectories:
    """Read and check runs of features, or of a molecule.

    Args:
        inputs: an array, an `mdtraj.Trajectory`, a path or a glob, or a list of them.
            `Trajectories` are returned as they are.
        top: the topology of molecular input: a path, or an mdtraj Topology or Trajectory.
        select: the atoms to keep, in mdtraj's language. Without it, all but solvent and ions.
        columns: the features to keep, by name or by number from 0 over all the file's columns.
        periodic: the columns that are angles, or "all". Each may carry a range: "phi:-180:180".
        stride: keep one frame in this many.
        dt: the time between frames of the input, before `stride`: "0.2 ns", or a number of ps.
        like: a model's spec, to read the input as the model's was read.

    Raises:
        InputError: naming the file, the place and the cause.
    """
    if isinstance(stride, bool) or not isinstance(stride, numbers.Integral) or stride < 1:
        raise InputError(f"--stride: expected a whole number of 1 or more, got {stride!r}")
    if isinstance(inputs, Trajectories):
        options = {"top": top, "select": select, "columns": columns, "periodic": periodic, "dt": dt}
        _refuse("Trajectories have been read already", **options, stride=None if stride == 1 else stride)
        if like is not None:
            _check_like(inputs.spec, like)
        return inputs
    given = None if dt is None else parse_dt(dt)
    items, assumed = expand(inputs), False
    new_runs = partial(Runs, stride=int(stride), dt_given=given is not None)
    if _is_molecular(items, top, like):
        _refuse("the input is a molecule, whose atoms --select picks", columns=columns, periodic=periodic)
        runs, spec = _read_molecules(items, top, select, like, new_runs)
    else:
        _refuse("the input is features, not a molecule with a topology", select=select, top=top)
        runs, spec, assumed = _read_features(items, as_text(columns), as_text(periodic), like, new_runs)
    step = settle_step(given, runs.steps, assumed)
    return Trajectories(
        runs.frames, tuple(runs.lengths), tuple(runs.names), like or spec, step.value, step.unit, int(stride)
    )


def describe(inputs: Any, *, top: Any = None, select: str | None = None) -> FrameSpec | None:
    """The spec of molecular input, from its first frame alone. None for other input."""
    if isinstance(inputs, Trajectories):
        return None if inputs.spec.topology is None else inputs.spec
    items = expand(inputs)
    if not _is_molecular(items, top, None):
        return None
    from .molecules import MoleculeReader

    topology = next(MoleculeReader(top, select, None).runs(*items[0])).molecule.topology
    return FrameSpec((topology.n_atoms, 3), topology=topology, selection=select)


def _refuse(reason: str, **options: Any) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"--{option} doesn't apply: {reason}")


def _size(spec: FrameSpec) -> str:
    return f"{spec.shape[0]:,} {'features' if len(spec.shape) == 1 else 'atoms'}"


def _check_like(spec: FrameSpec, like: FrameSpec) -> None:
    if spec.shape != like.shape:
        raise InputError(f"the input has {_size(spec)}, but the model has {_size(like)}")
    if spec.topology is not None and like.topology is not None:
        from .atoms import match_atoms

        match_atoms("the input", spec.topology, "the model", like.topology)
    for ours, theirs in zip(spec.columns or (), like.columns or ()):
        if ours != theirs:
            raise InputError(f"the input has the column {ours!r} where the model has {theirs!r}")


def _is_molecular(items: Items, top: Any, like: FrameSpec | None) -> bool:
    molecules, tables = [], []
    for name, item in items:
        if is_mdtraj(item) or (isinstance(item, Path) and ending(item) in MD_ENDINGS):
            molecules.append(name)
        elif isinstance(item, Path) and ending(item) not in (".npy", ".npz"):
            tables.append(name)
    if molecules and tables:
        raise InputError(
            f"{molecules[0]} holds a molecule, but {tables[0]} is a table; give one kind of input"
        )
    if like is None:
        return bool(molecules) or (top is not None and not tables)
    if like.topology is None and molecules:
        raise InputError(f"{molecules[0]} holds a molecule, but the model has {_size(like)}")
    if like.topology is not None and tables:
        raise InputError(f"{tables[0]} is a table, but the model is of a molecule with {_size(like)}")
    return like.topology is not None


def _read_molecules(
    items: Items, top: Any, select: str | None, like: FrameSpec | None, new_runs: "partial[Runs]"
) -> tuple[Runs, FrameSpec]:
    from .molecules import MoleculeReader

    reader, runs = MoleculeReader(top, select, like), None
    for name, item in items:
        for run in reader.runs(name, item):
            if runs is None:
                topology = run.molecule.topology
                spec = FrameSpec((topology.n_atoms, 3), topology=topology, selection=select)
                runs = new_runs(spec.shape)
                run.molecule.tell(run.name)
            runs.add(run.name, run.chunks, run.label, finish=run.molecule.finish)
    assert runs is not None
    return runs, spec


def _read_features(
    items: Items, columns: str | None, periodic: str | None, like: FrameSpec | None, new_runs: "partial[Runs]"
) -> tuple[Runs, FrameSpec, bool]:
    if like is not None:
        _refuse("the model knows which of its features are periodic", periodic=periodic)
    spec, owner, runs, assumed = like, "the model", None, False
    ranges: dict[int, Range | None] = {} if like is None else dict(like.periodic)
    for table in (table for name, item in items for table in _tables(name, item)):
        picked = pick_like(table, like) if like and columns is None else pick_columns(table, columns)
        if spec is None:
            spec, owner = FrameSpec((len(picked),), names_of(table, picked), selection=columns), table.name
        if like is not None and columns is not None:
            table = replace(table, columns=None) if len(picked) == like.shape[0] else table
        picked = match_columns(table, picked, spec, owner)
        if runs is None:
            runs = new_runs(spec.shape)
            labels = list(spec.columns or map(str, picked))
            ranges = ranges if like else asked_ranges(table, picked, periodic)
        elif like is None and table.ranges:
            _merge_ranges(ranges, asked_ranges(table, picked, periodic), labels, table.name, owner)
        assumed |= table.unit_assumed
        runs.add(table.name, table.read(picked), partial(_label, table, picked), table.time_unit)
    assert runs is not None and spec is not None
    runs.frames, settled = settle_ranges(runs.frames, ranges, labels)
    return runs, replace(spec, periodic=settled), assumed


def _merge_ranges(
    ranges: dict[int, Range | None], more: dict[int, Range | None], labels: list[str], name: str, owner: str
) -> None:
    for k, new in more.items():
        old = ranges[k] = ranges.get(k) or new
        if old and new and abs((new[1] - new[0]) / (old[1] - old[0]) - 1) > 1e-3:
            raise InputError(
                f"{name} gives {labels[k]} the range {new[0]:g} to {new[1]:g}, "
                f"but {owner} gives it {old[0]:g} to {old[1]:g}"
            )


def _label(table: Table, picked: list[int], feature: int) -> str:
    return label(table, picked[feature])


def _tables(name: str, item: Any) -> Iterator[Table]:
    if not isinstance(item, Path):
        arrays = array_runs(name, item, molecular=False)
    elif ending(item) in (".npy", ".npz"):
        arrays = (npy_runs if ending(item) == ".npy" else npz_runs)(item, molecular=False)
    else:
        raise InputError(f"{name}: is not in a format that can be read")
    for array in arrays:
        yield Table(array.name, array.shape[0], partial(_array_chunks, array))


def _array_chunks(array: Array, picked: list[int]) -> Iterator[Chunk]:
    everything = picked == list(range(array.shape[0]))
    return (Chunk(frames if everything else frames[:, picked]) for frames in array.chunks())
