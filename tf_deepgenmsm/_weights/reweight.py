"""Reading biased runs with their weights, which the user may give ready, and plain runs beside them."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._common.errors import InputError, each_warning_once, warnings_ignored
from .._common.findings import Finding
from .._data import UNWEIGHTED, FrameSpec, FrameStore, Trajectories, Weights, concatenated, normalised_logs
from .._io.read_items import read_items
from .._io.runs import Window
from .._io.sources import (
    WEIGHT_OPTIONS,
    Inputs,
    Items,
    Reading,
    TrainingReading,
    expand,
    for_other_input,
    is_md,
    listing,
)
from .._io.tables import BIASED, OVERHANGING, as_text, is_bias_energy, split_items
from .column_file import ColumnFile, Thermal, tables_of
from .matching import InputFrames, Matcher, frames_by_input, in_frame_order, paired
from .plumed_inputs import bias_beside, bias_weights
from .umbrella import WindowList, window_weights
from .westpa import WeightedEnsemble, is_westpa

_STOPPED = Finding.note(
    "weights.stopped_runs",
    "The plain runs differ in length. If they were stopped on arrival, --stride drops those arrivals, and "
    "the rates are too slow: fit without it.",
)
_WEIGHT = re.compile(r"(?:\w+\.)?(log|ln)?[ _-]?w(?:eights?)?", re.I)


def weight_options(reading: TrainingReading) -> list[str]:
    """Name the options that reweight, of those that are given."""
    return [f"--{name.replace('_', '-')}" for name in WEIGHT_OPTIONS if reading.get(name) is not None]


def _thermal(reading: TrainingReading) -> Thermal | None:
    """Return the temperature and unit, if there is one, and refuse options that don't go together."""
    given = weight_options(reading)
    if len(sources := [name for name in given if name in ("--bias", "--weights", "--windows")]) > 1:
        raise InputError(f"{' and '.join(sources)} would each give the weights; give one of them")
    if (temperature := reading["temperature"]) is not None:
        return Thermal(temperature, reading["energy_unit"])
    if needy := [name for name in given if name in ("--bias", "--windows", "--energy-unit")]:
        raise InputError(f"{needy[0]} needs --temperature, in K, to turn energies into weights")
    return None


def read_weighted(inputs: Inputs | None, like: FrameSpec | None, reading: TrainingReading) -> Trajectories:
    """Read runs with their weights. With `like`, no bias is no error: the model may know the weights."""
    with warnings_ignored(BIASED):
        data, found = _with_weights(inputs, like, reading)
    if found is None:
        if like is not None and reading["plain"] is None:
            return data
        raise InputError(_nothing_to_reweight(data, reading))
    if not any(np.isfinite(chunk).any() for chunk in found.logs.chunks()):
        raise InputError(f"{data.names[0]}: no frame that was kept has a weight above zero. {found.formula}")
    found = replace(found, temperature=reading["temperature"], energy_unit=reading["energy_unit"])
    data = replace(data, weights=replace(found, logs=normalised_logs(found.logs)))
    return data if reading["plain"] is None else with_plain_runs(data, reading["plain"], reading)


def _nothing_to_reweight(data: Trajectories, reading: TrainingReading) -> str:
    if beside := bias_beside(data):
        return str(beside[0])
    if not data.biases:
        return (
            f"{data.names[0]}: shows no bias, so there is nothing for {weight_options(reading)[0]} to "
            "reweight. Give its COLVAR or HILLS with --bias, or its weights with --weights. Plain MD alone "
            "needs none of these"
        )
    if reading["temperature"] is None:
        return f"{data.names[0]}: is biased; give --temperature, in K, to reweight it"
    return (
        f"{data.names[0]}: is biased ({data.biases[0]}), but holds no energy of a bias of PLUMED's. Give "
        "ready weights with --weights, or list umbrella windows in a file for --windows"
    )


def _with_weights(
    inputs: Inputs | None, like: FrameSpec | None, reading: TrainingReading
) -> tuple[Trajectories, Weights | None]:
    thermal = _thermal(reading)
    if reading["windows"] is not None and thermal is not None:
        windows = WindowList.read(reading["windows"], thermal.temperature, as_text(reading.get("periodic")))
        are_listed = inputs is None
        inputs = list(windows.paths) if inputs is None else inputs
        items = expand(inputs)
        are_listed |= [Path(name).resolve() for name, _ in items] == [p.resolve() for p in windows.paths]
        options = _for_windows(reading, windows) if are_listed and like is None else reading
        with warnings_ignored(OVERHANGING):
            data = read_items(inputs, items, like, options, joins=False)  # one may start where another ends
        return data, window_weights(data, windows, thermal, is_in_inputs=are_listed)
    assert inputs is not None
    items = expand(inputs)
    if any(is_westpa(item) for _, item in items):
        return _weighted_ensemble(items, like, reading)
    if reading["weights"] is not None:
        data = read_items(inputs, items, like, _without_columns(_WEIGHT.fullmatch, reading, items, like))
        return data, _user_weights(data, expand(reading["weights"]))
    data = read_items(inputs, items, like, _without_columns(is_bias_energy, reading, items, like))
    bias = [] if reading["bias"] is None else expand(reading["bias"])
    return data, None if thermal is None else bias_weights(data, items, bias, thermal)


def _for_windows(reading: Reading, windows: WindowList) -> Reading:
    """Add to the options what the list shows: which columns are times, and which are angles."""
    columns = reading.get("columns") or windows.columns
    angles = [
        f"{name}:{-period / 2!r}:{period / 2!r}"
        for name, period in zip(windows.variables, windows.periods.tolist())
        if period and name in split_items(as_text(columns) or "")
    ]
    periodic = [*angles, *split_items(as_text(reading.get("periodic")) or "")]
    return {**reading, "columns": columns, "periodic": periodic or None}


def _without_columns(
    is_used: Callable[[str], object], reading: Reading, items: Items, like: FrameSpec | None
) -> Reading:
    """Leave out a column named like "bias" or "weight", which is a feature until it is used as one."""
    if like or reading.get("columns") is not None or reading.get("top") is not None or is_md(items[0][1]):
        return reading
    table = next(tables_of(items[:1]))
    names = [table.names[column] for column in table.features]
    kept = [name for name in names if not is_used(name)]
    return {**reading, "columns": kept} if 0 < len(kept) < len(names) else reading


def _weighted_ensemble(
    items: Items, like: FrameSpec | None, reading: TrainingReading
) -> tuple[Trajectories, Weights]:
    name, path = next(item for item in items if is_westpa(item[1]))
    rivals = (reading["bias"], reading["weights"], reading.get("lengths"))
    if len(items) > 1 or any(each is not None for each in rivals):
        raise InputError(
            f"{name}: is WESTPA's, and holds its own runs and weights; give it alone, or with --plain"
        )
    assert isinstance(path, Path)
    ensemble, window = WeightedEnsemble.read(path), Window.parse(reading.get("begin"), reading.get("end"))
    whole: TrainingReading = {**reading, "lengths": ensemble.lengths, "begin": None, "end": None}
    data = read_items(ensemble.frames, [(name, ensemble.frames)], like, whole)
    return data, ensemble.weights_of(data, window)


def with_plain_runs(biased: Trajectories, inputs: Inputs, reading: Reading) -> Trajectories:
    """Append plain runs to biased ones. Only their time step means anything, so it is kept."""
    assert biased.weights is not None
    picks: Reading = {"select": None, "columns": None, "periodic": None, "categorical": None}
    items = expand(inputs)
    if twice := [name for name, item in items if isinstance(item, Path) and name in biased.file_lengths]:
        raise InputError(f"{twice[0]}: is given both as a biased run and with --plain")
    with warnings_ignored(BIASED), each_warning_once():
        plain = read_items(inputs, items, biased.spec, for_other_input(reading) | picks)
    if forces := [name for name in plain.biases if "wall" not in name.lower() or name not in biased.biases]:
        raise InputError(
            f"{plain.names[0]}: --plain takes unbiased runs, but {forces[0]} shows a bias in these"
        )
    no_weights = plain.frames.map(lambda some: np.full(len(some), UNWEIGHTED, np.float32))
    may_be_stopped = plain.stride != 1 and len(set(plain.lengths)) > max(1, len(plain) // 4)
    weights = replace(
        biased.weights,
        logs=_joined(biased.weights.logs, no_weights),
        findings=biased.weights.findings + (_STOPPED,) * may_be_stopped,
        plain_runs=(*biased.weights.plain_runs, *range(len(biased), len(biased) + len(plain))),
    )
    both = concatenated([biased, plain], _joined(biased.frames, plain.frames))
    return replace(
        both, dt=plain.dt, time_unit=plain.time_unit, file_lengths=biased.file_lengths, weights=weights
    )


def _joined(first: FrameStore, second: FrameStore) -> FrameStore:
    both = FrameStore(first.shape, np.result_type(first.dtype, second.dtype))
    return both.extend(first.chunks()).extend(second.chunks())


def _user_weights(data: Trajectories, items: Items) -> Weights:
    inputs, matcher = frames_by_input(data), Matcher(data)
    tables = tables_of(items)
    files = [
        ColumnFile.of_lone_column(table, _WEIGHT, "--weights", "weight or logweight") for table in tables
    ]
    kept = [each for each in zip(inputs, paired(inputs, files, "--weights")) if len(each[0].places)]
    logs = in_frame_order(data, ((frames, _logs(file, frames, matcher)) for frames, file in kept))
    is_log = _is_log(*files[0].columns)
    kind = "the exponentials of the numbers" if is_log else "the numbers themselves, not logarithms,"
    return Weights(logs, formula=f"Weights: {kind} in {listing([file.name for file in files], 3)}.")


def _is_log(name: str) -> bool:
    return bool((match := _WEIGHT.fullmatch(name)) and match[1])


def _logs(file: ColumnFile, frames: InputFrames, matcher: Matcher) -> np.ndarray:
    ((name, values),) = file.columns.items()
    is_log = _is_log(name)
    bad = np.isnan(values) | (values == np.inf) | ((values < 0) & (not is_log))
    if bad.any():
        advice = "; if these are logarithms, give their exponentials, or name the column logweight"
        hint = advice if values[bad][0] < 0 else ""
        raise InputError(f"{file.name}: the weight of frame {bad.argmax()} is {values[bad][0]:g}{hint}")
    with np.errstate(divide="ignore"):
        logs = values if is_log else np.log(values)
    rows = matcher.rows(frames, file)
    return np.where(rows >= 0, logs[rows], UNWEIGHTED)
