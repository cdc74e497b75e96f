"""The user's own state for each frame. Its files are matched to the frames as those of weights are."""

import re
from collections.abc import Iterator

import numpy as np

from .._common.errors import InputError, silenced
from .._data import Trajectories
from .._io.sources import Inputs, Table, expand
from .._weights import ColumnFile, InputFrames, Matcher, frames_by_input, paired, tables_of

NO_LABEL = -1
_LARGEST = 2**31 - 1
_LABEL = re.compile(r"(?:(?:macro)?state|label|cluster|assignment)s?(?:[ _-]?id)?", re.I)


def read_labels(data: Trajectories, labels: Inputs) -> np.ndarray:
    """Return the label of each frame of `data`, or `NO_LABEL`. The runs of --plain have none."""
    inputs, matcher = frames_by_input(data), Matcher(data)
    files = [file for table in tables_of(expand(labels)) for file in _files_in(table, inputs)]
    states = np.full(len(data.frames), NO_LABEL, np.int32)
    for frames, file in zip(inputs, paired(inputs, files, "--labels")):
        if len(frames.places):
            rows = _rows(frames, file, matcher)
            states[frames.places] = np.where(rows >= 0, _whole_numbers(file)[rows], NO_LABEL)
    return states


def _files_in(table: Table, inputs: list[InputFrames]) -> Iterator[ColumnFile]:
    """Read the column of labels. An array that is as wide as a run is long has a row for each run."""
    if table.columns is None and table.width == inputs[0].length > 2:
        for run, row in enumerate(np.concatenate([chunk.frames for chunk in table.read(table.features)])):
            yield ColumnFile(f"{table.name}[{run}]", {"label": row}, [], {}, None)
    else:
        yield ColumnFile.of_lone_column(table, _LABEL, "--labels", "label or state")


def _rows(frames: InputFrames, file: ColumnFile, matcher: Matcher) -> np.ndarray:
    """Find each frame's row, or -1. Unless times tell, there must be one for each frame, or each kept one."""
    if len(file) == frames.length:
        return frames.rows
    if file.times is not None and frames.times is not None:
        with silenced():  # a frame may go without a label
            return matcher.rows(frames, file)
    if len(file) == len(frames.rows):
        return np.argsort(np.argsort(frames.rows))
    raise InputError(
        f"{file.name}: has {len(file):,} labels, but {frames.name} has {frames.length:,} frames. Give one "
        "for each frame, with -1 for none"
    )


def _whole_numbers(file: ColumnFile) -> np.ndarray:
    (values,) = file.columns.values()
    if (bad := ~(np.abs(values) <= _LARGEST) | (values != np.rint(values))).any():
        raise InputError(
            f"{file.name}: the label of frame {bad.argmax()} is {values[bad][0]:g}; labels are whole "
            "numbers, with -1 for none"
        )
    return np.maximum(values, NO_LABEL)
