"""The user's own observables: tables with a row for each frame, matched to the frames as weights are."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._common.errors import InputError, silenced
from .._common.time_units import converted
from .._data import FrameStore, Trajectories
from .._io.runs import COUNTED
from .._io.sources import Inputs, Table, expand, is_md, listing
from .._weights import ColumnFile, InputFrames, Matcher, frames_by_input, paired, tables_of
from .measured import tidy

Values = Inputs | Mapping[str, Inputs]
"""Tables with a row for each frame: one for each input, or one for all. A mapping names single columns."""

_PROBES = 8  # columns that are kept in memory, to show whether a table goes with its frames
_ROW = ""  # the name of a further column there, with each row's place in the store


@dataclass(frozen=True, eq=False)
class ValueTable:
    """Some `names`, their values in the order of the files, and the row that belongs to each kept frame."""

    names: tuple[str, ...]
    values: FrameStore
    rows: np.ndarray


def read_values(data: Trajectories, values: Values) -> list[ValueTable]:
    """Read the tables. Those with the same columns make one set, so several programs may each give one."""
    sets: dict[tuple[str, ...], tuple[FrameStore, list[ColumnFile]]] = {}
    for table, columns in _tables(values):
        names = next((each for each in sets if not columns.keys().isdisjoint(each)), tuple(columns))
        if names not in sets:
            sets[names] = FrameStore((len(names),), np.float64), []
        store, files = sets[names]
        if odd := sorted(columns.keys() ^ set(names)):
            raise InputError(f"{table.name}: only one of it and {files[0].name} has the column {odd[0]!r}")
        files.append(_appended(store, table, {name: columns[name] for name in names}))
    return [ValueTable(names, store, _rows_of_frames(data, files)) for names, (store, files) in sets.items()]


def _tables(values: Values) -> Iterator[tuple[Table, dict[str, int]]]:
    """Yield each table, with the columns of its observables by name."""
    for key, inputs in values.items() if isinstance(values, Mapping) else [(None, values)]:
        items = expand(inputs)
        if molecules := [name for name, item in items if is_md(item)]:
            raise InputError(
                f"{molecules[0]}: is a trajectory, but --values takes tables; put it before that"
            )
        for table in tables_of(items):
            names = [tidy(table.columns[k]) if table.columns else "" for k in table.features]
            names = [name or f"column {k}" for name, k in zip(names, table.features)]
            if key is not None:
                if len(names) != 1:
                    raise InputError(f"values: {key!r} needs one number for each frame; got {len(names)}")
                names = [tidy(str(key))]
            if not names:
                raise InputError(f"{table.name}: has no column of values, only {listing(table.names)}")
            if twice := [name for name in names if names.count(name) > 1]:
                raise InputError(f"{table.name}: several columns are named {twice[0]!r}")
            yield table, dict(zip(names, table.features))


def _appended(store: FrameStore, table: Table, columns: dict[str, int]) -> ColumnFile:
    """Append the table's values to the store, and return as much of it as matching needs."""
    names, first = list(columns), len(store)
    probed = np.unique(np.linspace(0, len(names) - 1, _PROBES).astype(int))
    probes, times = [], []
    with silenced():
        for chunk in table.read(list(columns.values())):
            if len(bad := np.argwhere(~np.isfinite(chunk.frames))):
                row, column = bad[0]
                place = f"line {chunk.lines[row]}" if chunk.lines else f"row {len(store) - first + row}"
                raise InputError(f"{table.name}: {place}: {names[column]!r} is {chunk.frames[row, column]}")
            store.append(chunk.frames)
            probes.append(chunk.frames[:, probed].astype(np.float64))
            if chunk.times is not None and table.time_unit != COUNTED:
                times.append(chunk.times * converted(1.0, table.time_unit, "ps"))
    if not probes:
        raise InputError(f"{table.name}: holds no rows")
    kept = {names[k]: values for k, values in zip(probed, np.concatenate(probes).T)}
    kept[_ROW] = np.arange(first, len(store))
    return ColumnFile(table.name, kept, [], {}, np.concatenate(times) if times else None)


def _rows_of_frames(data: Trajectories, files: list[ColumnFile]) -> np.ndarray:
    """Return each kept frame's row in the store. Runs of --plain have no weight, and borrow the first's."""
    inputs = frames_by_input(data.unrefined)
    matcher = Matcher(data, must_follow=False)
    if len(files) == 1 < len(inputs) and files[0].times is None:
        _require_length(files[0], sum(each.length for each in inputs), f"the {len(inputs)} inputs have")
    rows = np.full(len(data.frames), -1)
    for frames, file in zip(inputs, paired(inputs, files, "--values")):
        if len(frames.places):
            rows[frames.places] = file.columns[_ROW][_matched(frames, file, matcher)]
    matcher.findings()  # refuses tables that are in the wrong order
    return np.where(rows < 0, rows[0], rows)


def _matched(frames: InputFrames, file: ColumnFile, matcher: Matcher) -> np.ndarray:
    if file.times is None or frames.times is None:
        _require_length(file, frames.length, f"{frames.name} has")
    with silenced():
        rows = matcher.rows(frames, file)
    if missing := np.count_nonzero(rows < 0):
        raise InputError(
            f"{file.name}: has no row for {missing:,} of the frames of {frames.name}; leave those out with "
            "--begin or --end"
        )
    return rows


def _require_length(file: ColumnFile, length: int, owner: str) -> None:
    if len(file) != length:
        raise InputError(
            f"{file.name}: has {len(file):,} rows, but {owner} {length:,} frames; --values needs a row for "
            "each frame, kept or not"
        )
