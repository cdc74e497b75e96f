"""Reads arrays and tables into runs that all have the same features."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..frames import FrameSpec
from ..sources import Array, Chunk, Item, Runs, Table, brief, is_array, open_arrays
from .columns import label, match_columns, names_of, pick_columns, pick_like
from .headers import assign_roles
from .periodic import Range, asked_ranges, settle_ranges
from .rows import open_table


def read_features(
    items: list[tuple[str, Item]],
    columns: str | None,
    periodic: str | None,
    like: FrameSpec | None,
    new_runs: Callable[[tuple[int, ...]], Runs],
) -> tuple[Runs, FrameSpec]:
    spec, owner, runs = like, "the model", None
    ranges: dict[int, Range | None] = {} if like is None else dict(like.periodic)
    for table in (table for name, item in items for table in _tables(name, item)):
        picked = pick_like(table, like) if like and columns is None else pick_columns(table, columns)
        if spec is None:
            spec, owner = FrameSpec((len(picked),), names_of(table, picked), selection=columns), table.name
        # Columns that the user picks for a model stand for the model's, whatever they are called.
        renamed = like is not None and columns is not None
        picked = match_columns(table, picked, replace(spec, columns=None) if renamed else spec, owner)
        if runs is None:
            runs, labels = new_runs(spec.shape), list(spec.columns or map(str, picked))
        if table.ranges or not runs.lengths:
            _merge_ranges(ranges, asked_ranges(table, picked, periodic), labels, table.name, owner)
        runs.unit_assumed |= table.unit_assumed
        runs.add(table.name, table.read(picked), partial(_label, table, picked), table.time_unit)
    assert runs is not None and spec is not None
    ranges = ranges if like is None else dict(like.periodic)
    runs.frames, settled = settle_ranges(runs.frames, ranges, labels)
    return runs, replace(spec, periodic=settled)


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


def _tables(name: str, item: Item) -> Iterator[Table]:
    if isinstance(item, Path) and not is_array(item):
        yield open_table(item)
    elif not isinstance(item, Path) and hasattr(item, "columns"):
        yield _data_frame(name, item)
    else:
        for array in open_arrays(name, item, molecular=False):
            yield Table(array.name, array.shape[0], partial(_array_chunks, array))


def _array_chunks(array: Array, picked: list[int]) -> Iterator[Chunk]:
    everything = picked == list(range(array.shape[0]))
    return (Chunk(frames if everything else frames[:, picked]) for frames in array.chunks())


def _data_frame(name: str, frame: Any) -> Table:
    """A pandas or Polars table, whose names count as a file's would."""
    cells = np.asarray(frame)

    def numbers(columns: int | list[int], stop: int | None = None) -> np.ndarray:
        try:
            return cells[:stop, columns].astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: {brief(error)}; pick the features with `columns`") from error

    def read(picked: list[int]) -> Iterator[Chunk]:
        if len(cells):
            yield Chunk(numbers(picked), None if table.clock is None else numbers(table.clock))

    table = Table(name, cells.shape[1], read, tuple(map(str, frame.columns)))
    assign_roles(table, lambda column: numbers(column, 200).tolist())
    return table
