"""From a file, an array or a data frame to its `Table`s."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.errors import InputError
from ..sources import Chunk, Item, Table, brief, is_archive, is_array
from . import colvars, grace, plumed
from .arrays import array_tables
from .layout import Layout, find_layout, first_lines, first_values, last_place
from .long_format import widened
from .roles import Values, assign_roles, mark_series
from .rows import RowReader

_FIRST_ROWS = 200
_BLOCKS = re.compile(r"#\s*timestep\s+number-of-", re.I)


def open_tables(name: str, item: Item, *, doubtful: bool) -> Iterator[Table]:
    """`doubtful` is false if the user has shown that the input is meant as features."""
    if isinstance(item, Path) and not is_array(item) and not is_archive(item):
        yield _text_table(item)
    elif not isinstance(item, Path) and hasattr(item, "columns"):
        yield _data_frame(name, item)
    else:
        yield from array_tables(name, item, doubtful=doubtful)


def _text_table(path: Path) -> Table:
    comments, lines = first_lines(path)
    if any(_BLOCKS.match(line) for _, line in comments):
        raise InputError(
            f"{path}: has a block of rows for each step, as LAMMPS writes vectors and chunks; "
            "write one row for each step, as 'fix ave/time' does in 'mode scalar'"
        )
    sizes = colvars.vector_sizes(comments, lines)
    layout = find_layout(path, comments, lines, colvars.without_brackets if sizes else None)
    if sizes:
        colvars.name_vectors(layout, sizes)
    table = Table(str(path), layout.width, lambda picked: RowReader(table, layout, picked).read(path))
    values, is_grace = partial(first_values, layout), grace.is_grace(path, layout)
    if plumed.read_header(table, layout):
        colvars.drop_boundaries(path, table, layout)
        mark_series(table, values)
        result = table
    elif is_grace:
        result = grace.read_header(path, table, layout)
        if result is table:
            mark_series(table, values)
    else:
        result = _plain(path, table, layout)
    result.printed = 0.0 if table.clock is None else last_place(layout, table.clock)
    return widened(table, values, from_grace=is_grace) if result is table else result


def _plain(path: Path, table: Table, layout: Layout) -> Table:
    table.columns = None if layout.names is None else tuple(layout.names)
    for k in range(layout.width):
        if not (layout.names and layout.names[k]) and not any(row[k] for row in layout.rows):
            table.reserved[k] = "empty"
    assign_roles(table, partial(first_values, layout))
    colvars.mark_biases(path, table, layout)
    plumed.mark_biases(table, own_file=False)
    return table


def _data_frame(name: str, frame: Any) -> Table:
    """A pandas or Polars table, whose names count as a file's would."""
    cells = np.asarray(frame)

    def numbers(column: int) -> np.ndarray:
        if column == table.labels:
            return np.array([table.code(str(word)) for word in cells[:, column]], np.float64)
        try:
            return cells[:, column].astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: {brief(error)}; pick the features with `columns`") from error

    def first(column: int) -> Values:
        try:
            return cells[:_FIRST_ROWS, column].astype(np.float64).tolist()
        except (TypeError, ValueError):
            return [None]

    def read(picked: list[int]) -> Iterator[Chunk]:
        if len(cells):
            times = None if table.clock is None else numbers(table.clock)
            yield Chunk(np.column_stack([numbers(column) for column in picked]), times)

    table = Table(name, cells.shape[1], read, tuple(map(str, frame.columns)))
    assign_roles(table, first)
    plumed.mark_biases(table, own_file=False)
    return widened(table, first)
