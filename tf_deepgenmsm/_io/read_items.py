"""Reads named inputs as runs of a molecule or of features, without any weights."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from .._common.errors import InputError, log
from .._data import FrameSpec, Trajectories
from .runs import RunCollector
from .sources import Inputs, Items, Reading, Topologies, endings, holds_arrays, is_md, topology_of_each
from .tables import read_features

_OF_FEATURES = ("periodic", "categorical")


def read_items(
    inputs: Inputs, items: Items, like: FrameSpec | None, reading: Reading, *, joins: bool = True
) -> Trajectories:
    """Read the `items` that `inputs` expand to. Without `joins`, none is taken to continue another."""
    top = reading.get("top")
    runs = RunCollector(reading, like, joins=joins)
    if is_molecular(items, top, like):
        refuse("the input is a molecule, whose atoms --select picks", reading, "columns", *_OF_FEATURES)
        data = _read_molecules(inputs, items, reading, like, runs)
    else:
        refuse("the input is features, not a molecule with a topology", reading, "select", "top")
        if like is not None:
            refuse("the model knows which features are angles, and which labels", reading, *_OF_FEATURES)
        data = read_features(items, reading, like, runs)
    return data if like is None else replace(data, spec=like)


def _read_molecules(
    inputs: Inputs, items: Items, reading: Reading, like: FrameSpec | None, runs: RunCollector
) -> Trajectories:
    from .md_formats import decoders_for
    from .molecules import MoleculeReader

    select = reading.get("select")
    tops = topology_of_each(inputs, reading.get("top"), len(items))
    with decoders_for(item for _, item in items if isinstance(item, Path)) as decoders:
        reader, first = MoleculeReader(select, like, decoders), None
        for run in (run for (name, item), top in zip(items, tops) for run in reader.runs(name, item, top)):
            if first is None:
                first, spec = run, run.molecule.spec(select)
                runs.start(spec.shape)
                for line in run.molecule.notes:
                    log.info("%s: %s", run.name, line)
            runs.add(run)
        assert first is not None
        return replace(runs.finish(spec), input_atoms=first.input_atoms)


def is_molecular(items: Items, top: Topologies | None, like: FrameSpec | None) -> bool:
    molecules, tables = [], []
    for name, item in items:
        may_be_md = isinstance(item, Path) and endings.unpacked_ending(item) in endings.MD_BY_CONTENT
        if is_md(item) or (may_be_md and top is not None):
            molecules.append(name)
        elif not holds_arrays(item):
            tables.append(name)
    if tables and top is not None and not molecules:
        raise InputError(
            f"{tables[0]}: is not named like an MD file, so --top doesn't apply; {endings.KNOWN_ENDINGS}"
        )
    if molecules and tables:
        raise InputError(
            f"{molecules[0]} holds a molecule, but {tables[0]} is a table; give one kind of input"
        )
    if like is None:
        return bool(molecules) or (top is not None and not tables)
    if like.topology is None and molecules:
        raise InputError(f"{molecules[0]} holds a molecule, but the model has {like.size_in_words}")
    if like.topology is not None and tables:
        raise InputError(f"{tables[0]} is a table, but the model is of a molecule with {like.size_in_words}")
    return like.topology is not None


def refuse(reason: str, options: Mapping[str, object], *names: str) -> None:
    if given := [name for name in names if options.get(name) is not None]:
        raise InputError(f"--{given[0].replace('_', '-')} doesn't apply: {reason}")
