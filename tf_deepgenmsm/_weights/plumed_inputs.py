"""Weights from `--bias` or from a table's bias column, and signs of a bias beside a run."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._common.errors import InputError, note, silenced, warn
from .._common.findings import Finding
from .._common.wording import percent
from .._data import Trajectories, Weights
from .._io.sources import Item, Items, text_lines
from .column_file import ColumnFile, Thermal, tables_of
from .fixed_biases import require_fixed
from .gamd import is_boost_log, read_boost
from .hills import Hills, UnsummableHills, is_hills
from .matching import Matcher, frames_by_input, in_frame_order, paired
from .plumed_terms import InputWeights, bias_columns, has_bias, input_weights, needs_hills

_PLUMEDS_NAME = re.compile(r"(?:^|[._-])(?:colvar|hills|kernels|bias)", re.I)
_LOGS_NAME = re.compile(r"amd|\.(?:log|out)(?:\.gz)?$", re.I)
_MOST_OPENED = 20  # files of each kind
_BESIDE = (
    "{file} shows a bias, and lies beside {run}, which was taken for plain MD. If that run was biased, its "
    "populations and rates are not physical: fit with --bias and --temperature."
)
_UNITS = re.compile(r"\s*UNITS\b[^#]*\b(?:ENERGY=|(?=NATURAL))(\S+)", re.I)
# In 15 runs of metadynamics the mean weight was 1.1 to 2.2, and over 10 if kJ were taken for kcal.
_LEAST_MEAN, _MOST_MEAN = 0.7, 3.0
_LEAST_SPREAD = 0.5  # of ln w: below it, the unit hardly matters
Weigh = Callable[[list[Hills | None]], list[InputWeights]]  # under the hills of each input


def bias_weights(data: Trajectories, items: Items, bias: Items, thermal: Thermal) -> Weights | None:
    """Weigh `data`, whose inputs are `items`. None if no file was given, and they show no bias."""
    inputs = frames_by_input(data)
    colvars, hills_files = _by_content(bias)
    is_in_inputs = not colvars and data.topology is None
    variables = {name for file in hills_files for name in file.variables}
    if is_in_inputs:
        files = [bias_columns(table, variables) for table in tables_of(items)]
    elif colvars:
        lengths = [each.length for each in inputs] if len(inputs) == len(colvars) else [0] * len(colvars)
        read = (_read(name, item, variables, length) for (name, item), length in zip(colvars, lengths))
        files = paired(inputs, [file for some in read for file in some], "--bias")
    else:
        files = paired(inputs, [_centres(file) for file in hills_files], "--bias") if hills_files else []
    if not bias and not any(map(has_bias, files)):
        return None
    thermal = thermal.as_in(files)
    matcher = Matcher(data)
    kept = [(frames, file) for frames, file in zip(inputs, files) if len(frames.places)]
    rows = [frames.rows if is_in_inputs else matcher.rows(frames, file) for frames, file in kept]
    unchecked = matcher.findings()
    require_fixed([file.spanning(at) for (_, file), at in zip(kept, rows)], thermal.kT)

    def weigh(hills: list[Hills | None]) -> list[InputWeights]:
        for each in filter(None, dict.fromkeys(hills)):
            each.check_order(thermal.kT)
            each.check_tempering(thermal)
        used = [each for each, frames in zip(hills, inputs) if len(frames.places)]
        return [
            input_weights(file, at, frames, its_hills, thermal.kT)
            for (frames, file), at, its_hills in zip(kept, rows, used)
        ]

    are_needed = any(map(needs_hills, files))
    try:
        weights = _under_the_hills(weigh, hills_files, len(inputs), are_needed=are_needed)
    except UnsummableHills:
        if are_needed:
            raise
        weights = weigh([None] * len(inputs))
    _require_one_bias([file for _, file in kept], weights)
    logs = in_frame_order(data, ((frames, each.logs) for (frames, _), each in zip(kept, weights)))
    doubts = _doubts_of_unit(kept[0][1], weights, thermal)
    for doubt in doubts:
        warn(doubt)
    findings = (*unchecked, *doubts)
    return Weights(logs, formula=_in_words(weights, thermal), findings=findings, needs_crossings=True)


def _read(name: str, item: Item, variables: set[str], n_frames: int) -> list[ColumnFile]:
    if isinstance(item, Path) and is_boost_log(item):
        return [read_boost(item, n_frames)]
    return [bias_columns(table, variables) for table in tables_of([(name, item)])]


def _under_the_hills(
    weigh: Weigh, files: list[ColumnFile], n_inputs: int, *, are_needed: bool
) -> list[InputWeights]:
    """Weigh the inputs. A file for each may be of a walker, which shares its hills, or of a run."""
    if not files:
        return weigh([None] * n_inputs)
    if len(files) != n_inputs or n_inputs == 1 or "clock" in files[0].columns:  # only walkers write it
        return weigh([Hills.of(files)] * n_inputs)
    separate: list[Hills | None] = [Hills.of([file]) for file in files]
    if len({Path(file.name).resolve().parent for file in files}) == n_inputs:
        return weigh(separate)
    results, errors = [], []
    for hills in ([Hills.of(files)] * n_inputs, separate):
        try:
            results.append(weigh(list(hills)))
        except InputError as error:
            errors.append(error)
    if len(results) == 2 and are_needed:
        raise InputError(
            f"{files[0].name} and the other HILLS could be of walkers that share a bias, or of separate "
            "runs. Give COLVARs with their bias column, merge walkers' hills in the order of time, or put "
            "each run in a folder"
        )
    if not results:
        raise errors[0]
    return results[0]


def _require_one_bias(files: list[ColumnFile], weights: list[InputWeights]) -> None:
    """Refuse inputs under different biases, whose weights are on different scales."""
    for file, each in zip(files, weights):
        differs = each.columns != weights[0].columns
        if differs or (has_bias(files[0]) != has_bias(file) and not each.uses_hills):
            raise InputError(
                f"{file.name}: is not under the same bias as {files[0].name} ({weights[0].formula}), so "
                "their weights can't be compared. Give unbiased runs with --plain, and fit other biases by "
                "themselves"
            )


def _doubts_of_unit(file: ColumnFile, weights: list[InputWeights], thermal: Thermal) -> list[Finding]:
    """Doubt the unit, which PLUMED's output doesn't state. The first `weights` come from `file`."""
    if ("bias",) in weights[0].columns and file.settings is not None:
        template = (
            "The column bias of {file} was taken as an energy. If it is from REWEIGHT_BIAS or "
            "REWEIGHT_METAD, it is in kT: rename it logweight, and give it with --weights."
        )
        return [Finding.note("weights.bare_bias", template, file=file.name)]
    if thermal.stated_unit:
        return []
    return _by_plumeds_input(file) or _by_mean_weight(file, weights, thermal.temperature)


def _by_plumeds_input(file: ColumnFile) -> list[Finding]:
    """Look for another unit in the plumed.dat beside PLUMED's output. It need not be of this run."""
    path = Path(file.name).parent / "plumed.dat"
    if file.settings is None or not path.is_file():
        return []
    with suppress(InputError, OSError), silenced():
        for match in filter(None, map(_UNITS.match, text_lines(path))):
            if match[1].lower() != "kj/mol":
                template = "{file} was read in kJ/mol, but {input} has UNITS of {unit}. Give --energy-unit."
                figures = {"file": file.name, "input": str(path), "unit": match[1]}
                return [Finding.note("weights.energy_unit", template, **figures)]
    return []


def _by_mean_weight(file: ColumnFile, weights: list[InputWeights], temperature: float) -> list[Finding]:
    """Try kcal/mol. The mean of exp((V - c) / kT) is about 1 in the true unit, and huge in a larger one."""
    runs = [each for run in weights for each in run.normalised[:1]]
    if not runs:
        return []
    logs = np.concatenate(runs) / Thermal(temperature, "kcal/mol").kT
    mean = float(np.exp(logs.clip(max=100)).mean())
    if not _LEAST_MEAN < mean < _MOST_MEAN or logs.std() < _LEAST_SPREAD:
        return []
    template = (
        "{file} was read in kJ/mol, but looks like kcal/mol: in that unit the mean of exp((bias − rct)/kT) "
        "is {mean:.2f}, near 1 as it should be. Give --energy-unit, as PLUMED's UNITS had it."
    )
    return [Finding.note("weights.energy_unit", template, file=file.name, mean=mean)]


def _in_words(weights: list[InputWeights], thermal: Thermal) -> str:
    text = f"Weights: kT ln w = {weights[0].formula}, in {thermal.unit} at {thermal.temperature:g} K."
    if not any(left_out := [each.left_out for each in weights]):
        return text
    shares = " to ".join(dict.fromkeys(map(percent, (min(left_out), max(left_out)))))
    runs = "each run" if len(left_out) > 1 else "the run"
    return f"{text} The first {shares} of {runs} is left out, while the bias grows."


def _by_content(bias: Items) -> tuple[Items, list[ColumnFile]]:
    """Sort the files into those of variables and biases, unread, and the HILLS."""
    colvars, hills, kernels = [], [], []
    for item in bias:
        if is_boost_log(item[1]) or not is_hills(table := next(tables_of([item]))):
            colvars.append(item)
        elif "logweight" in table.names or "biasf" not in table.names:
            kernels.append(table.name)
        else:
            hills.append(ColumnFile.of(table, [k for k in range(table.width) if k not in table.reserved]))
    if kernels and not colvars:
        raise InputError(
            f"{kernels[0]}: holds the kernels of OPES; give the COLVAR with its bias column instead"
        )
    for name in kernels:
        note("the kernels of OPES are not needed, and were not read.", file=name)
    return colvars, hills


def _centres(hills: ColumnFile) -> ColumnFile:
    """Keep the hills' centres: without a COLVAR, the variables are known only where a hill was laid."""
    return replace(hills, columns={name: hills.columns[name] for name in hills.variables})


def bias_beside(data: Trajectories) -> list[Finding]:
    """Look for a file that shows a bias, in the folder of one of these runs."""
    if data.topology is None or data.biases or data.weights is not None:
        return []
    runs = {path.parent: path for name, _ in reversed(data.origins) if os.path.isfile(path := Path(name))}
    for names, shows_a_bias in ((_PLUMEDS_NAME, _has_forces), (_LOGS_NAME, is_boost_log)):
        found = [(run, path) for folder, run in runs.items() for path in _files_in(folder, names)]
        for run, path in found[:_MOST_OPENED]:
            with suppress(InputError, OSError), silenced():  # the user didn't ask for this file
                if shows_a_bias(path):
                    return [Finding.note("bias.beside", _BESIDE, file=str(path), run=run.name)]
    return []


def _files_in(folder: Path, names: re.Pattern[str]) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if names.search(path.name) and path.is_file())
    except OSError:
        return []


def _has_forces(path: Path) -> bool:
    tables = (table for table in tables_of([(str(path), path)]) if table.forces)
    return any(np.nan_to_num(part.frames).any() for table in tables for part in table.read(table.forces))
