"""Reads arrays and tables into runs that all have the same features."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._common.errors import InputError, warn
from ..frames import FrameSpec, Trajectories
from ..runs import RunCollector
from ..sources import Chunk, Item, Source, Table, listing
from .categories import asked_categories, settle_categories, warn_of_new_labels
from .columns import label, match_columns, names_of, pick_columns, pick_like, tell_what_is_left_out
from .opening import open_tables
from .periodic import Period, asked_ranges, settle_ranges

BIASED = "the run is biased"  # in the warnings that weights make needless


def read_features(
    items: list[tuple[str, Item]],
    columns: str | None,
    periodic: str | None,
    categorical: str | None,
    like: FrameSpec | None,
    new_runs: Callable[[tuple[int, ...]], RunCollector],
) -> Trajectories:
    spec, owner, runs = like, "the model", None
    ranges: dict[int, Period | None] = {} if like is None else dict(like.periodic)
    doubtful = like is None and columns is None and periodic is None
    for table in (table for name, item in items for table in open_tables(name, item, doubtful=doubtful)):
        picked = pick_like(table, like) if like and columns is None else pick_columns(table, columns)
        if spec is None:
            spec, owner = FrameSpec((len(picked),), names_of(table, picked), selection=columns), table.name
        # Columns that the user picks for a model stand for the model's, whatever they are called.
        renamed = like is not None and columns is not None
        picked = match_columns(table, picked, replace(spec, columns=None) if renamed else spec, owner)
        if runs is None:
            runs, labels = new_runs(spec.shape), list(spec.columns or map(str, picked))
            first_table, labelled = table, asked_categories(table, picked, categorical)
            if like is None and columns is None:
                tell_what_is_left_out(table)
        if table.ranges or table is first_table:
            _merge_ranges(ranges, asked_ranges(table, picked, periodic), labels, table.name, owner)
        runs.unit_assumed |= table.unit_assumed
        _add(runs, table, picked, for_a_fit=like is None)
    assert runs is not None and spec is not None
    ranges = ranges if like is None else dict(like.periodic)
    data = runs.finish(spec, tell=like is None)
    frames, settled = settle_ranges(data.frames, ranges, labels)
    data = replace(data, frames=frames, spec=replace(spec, periodic=settled))
    if like is None:
        return replace(data, spec=replace(data.spec, categories=settle_categories(data, labelled)))
    warn_of_new_labels(data)
    return data


def _merge_ranges(
    ranges: dict[int, Period | None], more: dict[int, Period | None], labels: list[str], name: str, owner: str
) -> None:
    for k, new in more.items():
        old = ranges[k] = ranges.get(k) or new
        if old and new and abs((new[1] - new[0]) / (old[1] - old[0]) - 1) > 1e-3:
            raise InputError(
                f"{name} gives {labels[k]} the range {new[0]:g} to {new[1]:g}, "
                f"but {owner} gives it {old[0]:g} to {old[1]:g}"
            )


def _add(runs: RunCollector, table: Table, picked: list[int], *, for_a_fit: bool) -> None:
    """The columns of a bias are watched, and that of the series is read, whether they are features or not."""
    watched = [column for column in table.forces if column not in table.unsure.intersection(picked)]
    acting = np.zeros(len(watched), bool)
    beside = watched if table.series is None else [*watched, table.series]

    def read() -> Iterator[Chunk]:
        for chunk in table.read(picked + beside):
            frames, forces, series = np.split(chunk.frames, [len(picked), len(picked) + len(acting)], 1)
            acting[:] |= np.nan_to_num(forces).any(0)
            yield chunk._replace(frames=frames, series=series[:, 0].copy() if series.size else chunk.series)

    runs.add(Source(table.name, read, lambda k: label(table, picked[k]), table.time_unit, table.printed))
    if names := [(table.columns or ())[column] for column in np.compress(acting, watched)]:
        runs.biases += names
        advice = ". To reweight it, give --temperature" if for_a_fit else ""
        warn(
            f"{table.name}: {BIASED} ({listing(names)} is not zero), so its rates and populations "
            f"are not physical. Its states can still be found{advice}"
        )
    elif table.is_pulled:
        runs.biases.append("pull code")
        warn(
            f"{table.name}: is from GROMACS's pull code, so {BIASED} unless the pull force was "
            "zero, which only pullf.xvg shows. If it was, remove this file's title. If not, its rates and "
            "populations are not physical. Its states can still be found"
        )
