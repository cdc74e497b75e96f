"""Opens files, arrays and data frames as tables.

The arrays of one file are runs or, if one of them is the time, the columns of one run.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.errors import InputError, note, warn
from ..._data import FrameStore
from ..sources import (
    Array,
    Chunk,
    Item,
    Member,
    Table,
    Values,
    brief,
    holds_arrays,
    is_archive,
    listing,
    member_runs,
    members,
    natural_key,
    open_arrays,
    text_lines,
)
from . import colvars, grace, plumed
from .columns import EMPTY, FIRST_ROWS, SERIES, assign_roles, mark_series, time_unit_in
from .dates import mark_dates, seconds_in
from .layout import Layout, find_layout, first_lines
from .long_format import with_its_series
from .rows import RowReader

_BLOCKS = re.compile(r"#\s*timestep\s+number-of-", re.I)
_RUN = re.compile(rf"^.*(?=/)|{SERIES}[ _.-]?\d+", re.I)


def open_tables(name: str, item: Item, *, doubtful: bool) -> Iterator[Table]:
    """Yield the tables of one input. `doubtful` is false if the user has shown that it holds features."""
    if isinstance(item, Path) and not holds_arrays(item):
        yield _text_table(item)
    elif not isinstance(item, Path) and hasattr(item, "columns"):
        yield _data_frame(name, item)
    else:
        yield from _array_tables(name, item, doubtful=doubtful)


def _text_table(path: Path) -> Table:
    comments, lines = first_lines(path)
    if any(_BLOCKS.match(line) for _, line in comments):
        raise InputError(
            f"{path}: has a block of rows for each step, as LAMMPS writes vectors and chunks; "
            "write one row for each step, as 'fix ave/time' does in 'mode scalar'"
        )
    layout = colvars.layout_of_vectors(path, comments, lines) or find_layout(path, comments, lines)
    table = Table(str(path), layout.width, lambda picked: RowReader(table, layout, picked).read(path))
    table.first_values = lru_cache(64)(layout.first_values)
    if plumed.read_header(table, layout):
        colvars.drop_boundaries(path, table, layout)
        mark_series(table)
    elif grace.is_grace(path, layout):
        return grace.read_header(path, table, layout)
    else:
        _read_plain_header(path, table, layout)
    table.printed = layout.last_place(table.clock)
    return with_its_series(table)


def _read_plain_header(path: Path, table: Table, layout: Layout) -> None:
    table.columns = None if layout.names is None else tuple(layout.names)
    for k in range(layout.width):
        if not (layout.names and layout.names[k]) and not any(row[k] for row in layout.rows):
            table.reserved[k] = EMPTY
    assign_roles(table)
    mark_dates(table, layout.rows, text_lines(path))
    colvars.mark_biases(path, table, layout)
    plumed.mark_biases(table, is_plumed=False)


def _data_frame(name: str, frame: Any) -> Table:
    """Wrap a pandas or Polars table, whose names count as a file's would."""
    cells = np.asarray(frame)

    def numbers(column: int) -> np.ndarray:
        if column == table.labels:
            return np.array([table.code(str(word)) for word in cells[:, column]], np.float64)
        if column in table.dates:
            return np.array([seconds_in(str(cell), table.day_first) for cell in cells[:, column]], np.float64)
        try:
            return cells[:, column].astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: {brief(error)}; pick the features with `columns`") from error

    def first(column: int) -> Values:
        try:
            return cells[:FIRST_ROWS, column].astype(np.float64).tolist()
        except (TypeError, ValueError):
            return [None]

    def read(picked: list[int]) -> Iterator[Chunk]:
        if len(cells):
            times = np.sum([numbers(k) for k in table.stamps], 0) if table.stamps else None
            yield Chunk(np.column_stack([numbers(column) for column in picked]), times)

    table = Table(name, cells.shape[1], read, tuple(map(str, frame.columns)), first)
    assign_roles(table)
    mark_dates(table, cells[:FIRST_ROWS], map(str, cells.flat))
    plumed.mark_biases(table, is_plumed=False)
    return with_its_series(table)


def _array_tables(name: str, item: Item, *, doubtful: bool) -> Iterator[Table]:
    if isinstance(item, Path) and is_archive(item):
        found, lengths = members(item)
        tables = [_as_columns(item, run, group, lengths) for run, group in _by_run(found).items()]
        if all(tables):
            yield from filter(None, tables)
            return
        _note_odd_names(item, [member.name for member in found])
    for array in open_arrays(name, item, molecular=False):
        if doubtful:
            _warn_if_atoms(array)
        yield Table(array.name, array.shape[0], partial(_picked, array))


def _picked(array: Array, picked: list[int]) -> Iterator[Chunk]:
    columns = slice(None) if picked == list(range(array.shape[0])) else picked
    return (Chunk(frames[:, columns]) for frames in array.chunks())


def _warn_if_atoms(array: Array) -> None:
    """Warn of what looks like coordinates: real runs of three features are far longer than many."""
    if array.shape == (3,) and array.stacked > 1 and 20 * array.stacked >= array.length:
        warn(
            f"is read as {array.stacked:,} runs, each of {array.length:,} "
            f"frames of 3 features. If it is {array.stacked:,} frames of {array.length:,} atoms, give --top",
            file=array.name.removesuffix("[0]"),
        )


def _note_odd_names(path: Path, names: list[str]) -> None:
    numbered = len({re.sub(r"\d+", "", name) for name in names}) == 1
    if not numbered and not all(re.search(SERIES, name, re.I) for name in names):
        note(
            f"its arrays ({listing(names)}) are read as separate runs. "
            "If they are features of one run, add an array 'time'.",
            file=path,
        )


def _stored(path: Path, member: Member) -> FrameStore:
    store = FrameStore((math.prod(member.shape[1:]),), np.result_type(member.dtype, np.float32))
    arrays = member_runs(path, [member.name], molecular=False)
    return store.extend(chunk for array in arrays for chunk in array.chunks())


def _by_run(found: list[Member]) -> dict[str, dict[str, Member]]:
    """Group the arrays by run: run1/phi and phi_run1 are the phi of run1. Those of no run serve all."""
    runs: dict[str, dict[str, Member]] = {}
    for member in found:
        match = _RUN.search(member.name)
        quantity = _RUN.sub("", member.name, 1).strip("/_.- ") or "x"
        runs.setdefault(match[0] if match else "", {})[quantity] = member
    shared = runs.pop("", {})
    if len(runs) < 2 or len({frozenset(group) for group in runs.values()}) > 1:
        return {"": {member.name: member for member in found}}
    return {run: shared | runs[run] for run in sorted(runs, key=natural_key)}


def _as_columns(path: Path, run: str, named: dict[str, Member], lengths: list[int] | None) -> Table | None:
    def is_time(name: str, member: Member) -> bool:
        def first() -> list[float]:
            return _stored(path, member)[:FIRST_ROWS][:, 0].tolist()

        return len(member.shape) == 1 and bool(time_unit_in(name.rpartition("/")[2], first))

    numeric = {name: m for name, m in named.items() if 1 <= len(m.shape) <= 2 and m.dtype.kind in "fiub"}
    times = (name for name in numeric if is_time(name, named[name]))
    if len(named) < 2 or (time := next(times, None)) is None:
        return None
    length = named[time].shape[0]
    ends = None if lengths is None else np.cumsum(lengths)
    kept = {name: member for name, member in numeric.items() if member.shape[0] == length}
    if others := listing([member.name for name, member in named.items() if name not in kept]):
        warn(f"left out {others}, for want of a row of numbers for each of its {length:,} times", file=path)
    stores = [_stored(path, member) for member in kept.values()]
    names = [
        name if store.shape == (1,) else f"{name}.{k + 1}"
        for name, store in zip(kept, stores)
        for k in range(store.shape[0])
    ]
    names = [name.rpartition("/")[2] if name == time else name for name in names]

    def rows(start: int, stop: int) -> np.ndarray:
        return np.concatenate([store[start:stop] for store in stores], 1)

    def read(picked: list[int]) -> Iterator[Chunk]:
        size = max(1, min(store.chunk_frames for store in stores) // len(stores))
        for start in range(0, length, size):
            values = rows(start, start + size)
            series = None if ends is None else np.searchsorted(ends, start + np.arange(len(values)), "right")
            yield Chunk(values[:, picked], values[:, table.clock], series=series)

    table = Table(f"{path}[{run}]" if run else str(path), len(names), read, tuple(names))
    head = rows(0, FIRST_ROWS)
    table.first_values = lambda column: head[:, column].tolist()
    assign_roles(table)
    plumed.mark_biases(table, is_plumed=False)
    return table
