"""The user's own weights: one number for each frame, or its logarithm."""

import re
from dataclasses import replace

import numpy as np

from ..._common.errors import InputError
from ..frames import UNWEIGHTED, Trajectories
from ..sources import Item, Table, listing
from .column_file import ColumnFile, names_in, tables_of
from .found import FoundWeights
from .matching import frames_by_input, matched_rows, paired

_WEIGHT = re.compile(r"(?:\w+\.)?(log|ln)?[ _-]?w(?:eights?)?", re.I)


def own_weights(data: Trajectories, items: list[tuple[str, Item]]) -> FoundWeights:
    inputs, found = frames_by_input(data), FoundWeights()
    files = [ColumnFile.of(table, [_weight_column(table)]) for table in tables_of(items)]
    for frames, file in zip(inputs, paired(inputs, files, "--weights")):
        if len(frames.places):
            logs = _logs(file)
            rows, _ = matched_rows(data, frames, replace(file, variables=[]))
            found.add(frames.places, np.where(rows >= 0, logs[rows], UNWEIGHTED))
    found.formula = f"Weights: as given in {listing([file.name for file in files], 3)}."
    return found


def _weight_column(table: Table) -> int:
    names = names_in(table)
    candidates = [k for k, name in enumerate(names) if _WEIGHT.fullmatch(name)] or table.features
    if len(candidates) != 1:
        raise InputError(
            f"{table.name}: --weights needs one column, or one named weight or logweight; it has "
            f"{listing(names)}"
        )
    return candidates[0]


def _logs(file: ColumnFile) -> np.ndarray:
    ((name, values),) = file.columns.items()
    is_log = bool((match := _WEIGHT.fullmatch(name)) and match[1])
    bad = np.isnan(values) | (values == np.inf) | ((values < 0) & (not is_log))
    if bad.any():
        hint = "; if these are logarithms, name the column logweight" if values[bad][0] < 0 else ""
        raise InputError(f"{file.name}: the weight of frame {bad.argmax()} is {values[bad][0]:g}{hint}")
    with np.errstate(divide="ignore"):
        return values if is_log else np.log(values)
