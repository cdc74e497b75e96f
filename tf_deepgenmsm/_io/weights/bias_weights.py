"""Weights from `--bias`, or from tables that hold their own bias."""

from dataclasses import replace
from pathlib import Path

from ..._common.errors import InputError, note
from ..._common.wording import in_words, percent
from ..frames import Trajectories
from ..sources import Item
from .column_file import ColumnFile, names_in, tables_of
from .found import FoundWeights
from .hills import Hills, is_hills
from .matching import InputFrames, frames_by_input, matched_rows, paired
from .plumed_bias import bias_columns, check_temperature, has_bias, input_weights, needs_hills, refuse_windows
from .thermal import Thermal

Items = list[tuple[str, Item]]


def bias_weights(data: Trajectories, items: Items, bias: Items, thermal: Thermal) -> FoundWeights | None:
    """`items` are the inputs of `data`. None if no file was given, and they show no bias themselves."""
    inputs = frames_by_input(data)
    colvars, hills_files = _by_content(bias)
    hills = _hills_of_each(inputs, hills_files)
    is_own = not colvars and data.topology is None
    variables = {name for file in hills_files for name in file.variables}
    if is_own:
        files = [bias_columns(table, variables) for table in tables_of(items)]
    elif colvars:
        files = paired(inputs, [bias_columns(table, variables) for table in tables_of(colvars)], "--bias")
    else:
        files = paired(inputs, [_centres(file) for file in hills_files], "--bias") if hills_files else []
    if not bias and not any(map(has_bias, files)):
        return None
    refuse_windows(files)
    for used in dict.fromkeys(
        own for own, file in zip(hills, files) if own is not None and needs_hills(file)
    ):
        check_temperature(used, thermal.kT, thermal.temperature)
    found, formulas, left_out = FoundWeights(needs_crossings=True), [], []
    for frames, file, own in zip(inputs, files, hills):
        if not len(frames.places):
            continue
        if own is None and not has_bias(file) and any(map(has_bias, files)):
            raise InputError(f"{file.name}: shows no bias, though others do. Give plain runs with --plain")
        rows, cautions = (frames.rows, []) if is_own else matched_rows(data, frames, file)
        weights = input_weights(file, rows, frames, own, thermal.kT)
        found.add(frames.places, weights.logs, cautions)
        formulas.append(weights.formula)
        left_out.append(weights.left_out)
    formula = in_words(list(dict.fromkeys(formulas)))
    found.formula = f"Weights: kT ln w = {formula}, in {thermal.unit} at {thermal.temperature:g} K."
    if any(left_out):
        shares = " to ".join(dict.fromkeys(map(percent, (min(left_out), max(left_out)))))
        runs = "each run" if len(left_out) > 1 else "the run"
        found.formula += f" The first {shares} of {runs} is left out, while the bias grows."
    return found


def _by_content(bias: Items) -> tuple[Items, list[ColumnFile]]:
    """The files of variables and biases, unread, and the HILLS."""
    colvars, hills, kernels = [], [], []
    for item in bias:
        table = next(iter(tables_of([item])))
        if not is_hills(table):
            colvars.append(item)
        elif "logweight" in names_in(table) or "biasf" not in names_in(table):
            kernels.append(table.name)
        else:
            hills.append(ColumnFile.of(table, [k for k in range(table.width) if k not in table.reserved]))
    if kernels and not colvars:
        raise InputError(
            f"{kernels[0]}: holds the kernels of OPES; give the COLVAR with its bias column instead"
        )
    for name in kernels:
        note(f"{name}: the kernels of OPES are not needed, and were not read.")
    return colvars, hills


def _hills_of_each(inputs: list[InputFrames], files: list[ColumnFile]) -> list[Hills | None]:
    """Walkers keep their HILLS in one folder, and separate runs each in its own."""
    if not files:
        return [None] * len(inputs)
    if len({Path(file.name).resolve().parent for file in files}) == len(files) == len(inputs):
        return [Hills.of([file]) for file in files]
    return [Hills.of(files)] * len(inputs)


def _centres(hills: ColumnFile) -> ColumnFile:
    """Without a COLVAR, the variables are known only where a hill was laid."""
    return replace(hills, columns={name: hills.columns[name] for name in hills.variables})
