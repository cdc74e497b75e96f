"""Reads tables into runs that all have the same features, some of which may be angles or labels."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._common.errors import InputError, log, note, warn
from ..._common.findings import Finding
from ..._data import FrameSpec, FrameStore, Trajectories, in_ranges
from ..runs import RunCollector
from ..sources import Chunk, Items, Reading, Source, Table, listing
from .columns import as_text, find_columns, match_columns, note_left_out, pick_columns, pick_like, split_items
from .opening import open_tables
from .plumed import constant_value

Period = tuple[float, float]
BIASED = "bias"  # the topic of the warnings that weights make needless
OVERHANGING = "periodic.overhang"  # the code of a warning
_OVERHANG = 1.25  # periods: umbrella sampling lets an angle run on past the end of its range
_SLACK = 1e-3  # of a period: room for the rounding of a printed π
MOST_LABELS = 20_000
_JUDGED = 2**20  # frames
_SMALL_STEPS = 0.6  # of the distance between two labels taken at random
_FEWEST_FRAMES = 10  # for each label, on average, or they are measurements that happen to be whole
_FEWEST_IF_NUMBERED = 2  # the same, if most numbers from zero on are taken
_UNASSIGNED = -1
_GRID_STEPS = 0.03  # the least share of steps that go to the next row


def read_features(items: Items, reading: Reading, like: FrameSpec | None, runs: RunCollector) -> Trajectories:
    columns = as_text(reading.get("columns"))
    periodic = as_text(reading.get("periodic"))
    spec, owner, first_table = like, "the model", None
    ranges: dict[int, Period | None] = {} if like is None else dict(like.periodic)
    doubtful = like is None and columns is None and periodic is None
    for table in (table for name, item in items for table in open_tables(name, item, doubtful=doubtful)):
        picked = pick_like(table, like) if like and columns is None else pick_columns(table, columns)
        if spec is None:
            spec, owner = FrameSpec((len(picked),), table.names_of(picked), selection=columns), table.name
        # Columns that the user picks for a model stand for the model's, whatever they are called.
        renamed = like is not None and columns is not None
        picked = match_columns(table, picked, replace(spec, columns=None) if renamed else spec, owner)
        if first_table is None:
            runs.start(spec.shape)
            labels = list(spec.columns or map(str, picked))
            first_table = table
            labelled = _asked_categories(table, picked, as_text(reading.get("categorical")))
            if like is None and columns is None:
                note_left_out(table)
        if table.ranges or table is first_table:
            merge_ranges(ranges, asked_ranges(table, picked, periodic), labels, table.name, owner)
        runs.unit_assumed |= table.unit_assumed
        _add(runs, table, picked, for_a_fit=like is None)
    assert spec is not None
    ranges = ranges if like is None else dict(like.periodic)
    data = runs.finish(spec)
    frames, settled = settle_ranges(data.frames, ranges, labels)
    data = replace(data, frames=frames, spec=replace(data.spec, periodic=settled))
    if like is None:
        return replace(data, spec=replace(data.spec, categories=_settled_categories(data, labelled)))
    _warn_of_new_labels(data)
    return data


def merge_ranges(
    ranges: dict[int, Period | None], more: dict[int, Period | None], labels: list[str], name: str, owner: str
) -> None:
    """Add the ranges that `name` gives, and refuse another period than `owner` gave."""
    for k, new in more.items():
        old = ranges[k] = ranges.get(k) or new
        if old and new and abs((new[1] - new[0]) / (old[1] - old[0]) - 1) > 1e-3:
            raise InputError(
                f"{name} gives {labels[k]} the range {new[0]:g} to {new[1]:g}, "
                f"but {owner} gives it {old[0]:g} to {old[1]:g}; use one unit"
            )


def _add(runs: RunCollector, table: Table, picked: list[int], *, for_a_fit: bool) -> None:
    """Add a table's runs. The columns of a bias and of the series are read too, even if no features."""
    watched = [column for column in table.forces if column not in table.unsure.intersection(picked)]
    acting = np.zeros(len(watched), bool)
    beside = watched if table.series is None else [*watched, table.series]

    def read() -> Iterator[Chunk]:
        for chunk in table.read(picked + beside):
            frames, forces, series = np.split(chunk.frames, [len(picked), len(picked) + len(acting)], 1)
            acting[:] |= np.nan_to_num(forces).any(0)
            yield chunk._replace(frames=frames, series=series[:, 0].copy() if series.size else chunk.series)

    def label(feature: int) -> str:
        return table.label(picked[feature])

    runs.add(Source(table.name, read, label, table.time_unit, table.printed, is_dated=bool(table.dates)))
    if names := [(table.columns or ())[column] for column in np.compress(acting, watched)]:
        runs.biases += names
        advice = ". To reweight it, give --temperature" if for_a_fit else ""
        biased = Finding.failed(
            "bias.columns",
            "the run is biased ({columns} is not zero), so its rates and populations are not physical. Its "
            "states can still be found" + advice,
            columns=listing(names),
        )
        warn(biased, file=table.name)
    elif table.is_pulled:
        runs.biases.append("pull code")
        pulled = Finding.failed(
            "bias.pull_code",
            "is from GROMACS's pull code, so the run is biased unless the pull force was zero, which only "
            "pullf.xvg shows. If it was, remove this file's title. If not, its rates and populations are not "
            "physical. Its states can still be found",
        )
        warn(pulled, file=table.name)


def _split_range(item: str, table: Table) -> tuple[str, Period | None]:
    if ":" not in item or item in (table.columns or ()):
        return item, None
    name, *bounds = item.rsplit(":", 2)
    try:
        low, high = map(constant_value, bounds)
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"--periodic: expected NAME or NAME:LOW:HIGH, such as phi:-180:180; got {item!r}")
    return name.strip(), (low, high)


def asked_ranges(table: Table, picked: list[int], option: str | None) -> dict[int, Period | None]:
    """Map features to their ranges, from the file and the option. None leaves one to the values."""
    feature = {column: k for k, column in enumerate(picked)}
    ranges: dict[int, Period | None] = {feature[c]: table.ranges[c] for c in table.ranges if c in feature}
    items = [_split_range(item, table) for item in split_items(option or "")]
    for name, bounds in sorted(items, key=lambda item: item[0] != "all"):
        everything = name == "all" and name not in (table.columns or ())
        for column in picked if everything else find_columns(table, name, "--periodic"):
            if column not in feature:
                raise InputError(f"{table.name}: --periodic names {table.label(column)}, not in --columns")
            ranges[feature[column]] = bounds or ranges.get(feature[column])
    return ranges


def _inside(seen: Period, bounds: Period) -> bool:
    slack = _SLACK * (bounds[1] - bounds[0])
    return bounds[0] - slack <= seen[0] and seen[1] <= bounds[1] + slack


def _guess(seen: dict[int, Period], names: list[str]) -> dict[int, Period]:
    """Choose radians or degrees, one unit for all, where only one reading of the values is plausible."""
    reach = {k: max(-low, high) for k, (low, high) in seen.items()}
    degrees = max(reach.values()) > 30
    half = 180.0 if degrees else math.pi
    guessed = {}
    for k, values in seen.items():
        fitting = [bounds for bounds in ((-half, half), (0.0, 2 * half)) if _inside(values, bounds)]
        if not fitting or (reach[k] < 7 if degrees else max(reach.values()) < math.pi / 2):
            item = as_text([names[k]])
            raise InputError(
                f"--periodic: {names[k]} runs from {values[0]:.4g} to {values[1]:.4g}, which leaves its "
                f"period in doubt; give the range, as in {item}:-pi:pi or {item}:-180:180"
            )
        guessed[k] = fitting[0]
    log.info("The periodic columns are taken to be in %s.", "degrees" if degrees else "radians")
    return guessed


def settle_ranges(
    frames: FrameStore, asked: dict[int, Period | None], names: list[str]
) -> tuple[FrameStore, dict[int, Period]]:
    """Return the frames with every periodic feature wrapped into its range, and those ranges."""
    if not asked:
        return frames, {}
    features = sorted(asked)
    low, high = np.full(len(features), np.inf), np.full(len(features), -np.inf)
    for chunk in frames.chunks():
        angles = chunk[:, features]
        low, high = np.minimum(low, angles.min(0)), np.maximum(high, angles.max(0))
    seen = dict(zip(features, zip(low.tolist(), high.tolist())))
    unknown = {k: seen[k] for k in features if asked[k] is None}
    guessed = _guess(unknown, names) if unknown else {}
    ranges = {k: asked[k] or guessed[k] for k in features}
    outside = {k: bounds for k, bounds in ranges.items() if not _inside(seen[k], bounds)}
    for k, (start, end) in outside.items():
        if (periods := (seen[k][1] - seen[k][0]) / (end - start)) > 1 + 2 * _SLACK:
            template = (
                "periodic column {column} runs from {low:.4g} to {high:.4g}, {more} than its period of "
                "{start:.4g} to {end:.4g}; it is wrapped, so check the unit"
            )
            is_slight = periods <= _OVERHANG
            code, more = (OVERHANGING, "a little more") if is_slight else ("periodic.range", "more")
            figures = {"low": seen[k][0], "high": seen[k][1], "start": start, "end": end}
            warn(Finding.note(code, template, column=names[k], more=more, **figures))
    return in_ranges(frames, outside), ranges


def _asked_categories(table: Table, picked: list[int], option: str | None) -> list[int] | None:
    """Return the features that the user calls labels. None leaves that to their values."""
    if option is None:
        return None
    if option in ("all", "none") and option not in (table.columns or ()):
        return list(range(len(picked))) if option == "all" else []
    columns = [k for item in split_items(option) for k in find_columns(table, item, "--categorical")]
    if unpicked := [column for column in columns if column not in picked]:
        raise InputError(f"{table.name}: --categorical names {table.label(unpicked[0])}, not in --columns")
    return sorted({picked.index(column) for column in columns})


def _settled_categories(data: Trajectories, asked: list[int] | None) -> dict[int, tuple[int, ...]]:
    """Return the labels of each feature that has them. Unasked, only a lone column can."""
    categories = {}
    if asked is None and data.spec.shape == (1,) and not data.spec.periodic:
        labels = _labels(data.frames, 0)
        categories = {0: labels} if labels and _are_labels(data, labels) else {}
    for k in asked or ():
        if k in data.spec.periodic or not (labels := _labels(data.frames, k)):
            raise InputError(
                f"{data.names[0]}: --categorical names {_name(data, k)}, but labels must be whole numbers, "
                f"not periodic, and at most {MOST_LABELS:,} different ones"
            )
        categories[k] = labels
    for k in (k for k, labels in categories.items() if labels[0] == _UNASSIGNED):
        warn(
            f"{_name(data, k)} has the label -1, which is read like any other. If it marks "
            "unassigned frames, it makes false crossings and timescales too short: give those frames the "
            "last label before them",
            file=data.names[0],
        )
    return categories


def _warn_of_new_labels(data: Trajectories) -> None:
    for k, known in data.spec.categories.items():
        new = np.unique(np.concatenate([np.setdiff1d(chunk[:, k], known) for chunk in data.frames.chunks()]))
        if len(new):
            warn(
                f"{_name(data, k)} has labels that the model never saw "
                f"({listing([f'{value:g}' for value in new[:9]])}), so their states are a guess",
                file=data.names[0],
            )


def _name(data: Trajectories, k: int) -> str:
    return data.columns[k] if data.columns else f"column {k}"


def _labels(frames: FrameStore, k: int) -> tuple[int, ...] | None:
    """Return a column's distinct values, if all are whole and they are few enough."""
    found = np.zeros(0)
    for chunk in frames.chunks():
        if (chunk[:, k] % 1).any() or len(found := np.union1d(found, chunk[:, k])) > MOST_LABELS:
            return None
    return tuple(map(int, found))


def _are_labels(data: Trajectories, labels: tuple[int, ...]) -> bool:
    """Judge whether a lone column holds labels, and say so. Two values mean the same either way."""
    is_numbered = labels[0] >= _UNASSIGNED and labels[-1] < 2 * len(labels) and len(data.frames) >= 1000
    if not 2 < len(labels) <= len(data.frames) / (_FEWEST_IF_NUMBERED if is_numbered else _FEWEST_FRAMES):
        return False
    values = data.frames[:_JUDGED][:, 0].astype(np.float64)
    steps = np.abs(np.diff(values))[data.timeline.elapsed(np.arange(1, len(values))) > 0]
    if not steps.any():
        return False
    if _moves_like_a_count(values, steps[steps > 0]):
        note(
            "its whole numbers move like a count, so they are read as numbers. "
            "If they are labels of states, give --categorical all.",
            file=data.names[0],
        )
        return False
    note(
        f"its whole numbers jump about, so they are read as {len(labels):,} labels in no "
        "order. If they measure something, give --categorical none.",
        file=data.names[0],
    )
    return True


def _moves_like_a_count(values: np.ndarray, steps: np.ndarray) -> bool:
    """Tell whether the steps are small. Those of a grid's cells are too, but often of one large size."""
    unit = np.diff(np.unique(values)).min()
    by_chance = np.abs(values - np.random.default_rng(0).permutation(values))
    sizes = np.bincount(np.minimum(np.rint(steps / unit), MOST_LABELS).astype(int), minlength=5)
    if sizes[1] >= 0.95 * len(steps):
        return True
    dip = np.minimum.accumulate(sizes[2:])[1:-1]  # the rarest of the smaller steps
    is_grid = (sizes[4:] > np.maximum(5 * dip, _GRID_STEPS * len(steps))).any()
    is_small = steps.mean() < _SMALL_STEPS * by_chance[by_chance > 0].mean()
    return not is_grid and bool(is_small or _is_bell_shaped(values))


def _is_bell_shaped(values: np.ndarray) -> bool:
    """Tell whether neighbouring values are about as common, as in a count that was saved seldom."""
    if np.ptp(values) > MOST_LABELS:
        return False
    counts = np.bincount((values - values.min()).astype(int))
    rarer, commoner = sorted(counts[[0, -1]])
    has_tails = commoner < 0.5 * counts.max() and rarer < 0.05 * counts.max()
    return bool(len(counts) >= 6 and has_tails and np.corrcoef(counts[:-1], counts[1:])[0, 1] > 0.7)
