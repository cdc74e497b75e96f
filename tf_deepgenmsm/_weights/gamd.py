"""The boost of accelerated MD, Gaussian or not, from the log of Amber, OpenMM or NAMD."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._common.errors import InputError, warn
from .._io.sources import Item, Line, holds_arrays, numbered_lines, to_number
from .column_file import ColumnFile

_COLUMN = "gamd.bias"
_HEADER = re.compile(r"\W*\w+\W+total_nstep\W.*boost", re.I)  # Amber's and OpenMM's
_BOOST = re.compile(r"(?<!un)boost", re.I)
_OF_NAMD = re.compile(r"ACCELERATED\sMD:\sSTEP\s+(\S+)\s+dV\s+(\S+)\s")
_NAMD_STARTS = "Info: ACCELERATED MD ACTIVE"
_HEAD = 2000  # lines: NAMD first lists its settings, in a few hundred
_SEPARATOR = re.compile(r"[\s,;]+")


def is_boost_log(item: Item) -> bool:
    if not isinstance(item, Path) or holds_arrays(item):
        return False
    for _, line in itertools.islice(numbered_lines(item), _HEAD):
        if line.startswith("#! FIELDS"):
            return False
        if _HEADER.match(line) or _OF_NAMD.search(line) or line.startswith(_NAMD_STARTS):
            return True
    return False


def read_boost(path: Path, n_frames: int) -> ColumnFile:
    """Read the sum of the boosts. NAMD also logs the first step, at which it saves none of `n_frames`."""
    is_namd = not any(_HEADER.match(line) for _, line in itertools.islice(numbered_lines(path), _HEAD))
    boosts = list((_of_namd if is_namd else _of_table)(path, numbered_lines(path)))
    if not boosts:
        raise InputError(f"{path}: holds no step of accelerated MD")
    if is_namd and len(boosts) == n_frames + 1:
        del boosts[0]
    return ColumnFile(str(path), {_COLUMN: np.array(boosts)}, [], {}, None, energy_unit="kcal/mol")


def _of_namd(path: Path, lines: Iterator[Line]) -> Iterator[float]:
    last_step = None
    for number, line in lines:
        if (match := _OF_NAMD.search(line)) and match[1] != last_step:  # each `run` repeats a step
            last_step = match[1]
            yield _energy(path, number, match[2])


def _of_table(path: Path, lines: Iterator[Line]) -> Iterator[float]:
    names: list[str] = []
    boosts: list[int] = []
    for number, line in lines:
        fields = [field for field in _SEPARATOR.split(line.replace('"', "")) if field]
        if _HEADER.match(line):
            names = [name for name in fields if name != "#"]
            boosts = [k for k, name in enumerate(names) if _BOOST.search(name)]
        elif not names or not fields or fields[0].startswith("#"):
            continue
        elif len(fields) == len(names):
            yield sum(_energy(path, number, fields[k]) for k in boosts)
        elif len(fields) < len(names) and not line.endswith("\n"):
            warn(f"line {number} is incomplete at the end of a run, and was dropped", file=path)
        else:
            raise InputError(
                f"{path}: line {number} has {len(fields)} columns, but the header names {len(names)}"
            )


def _energy(path: Path, number: int, field: str) -> float:
    if (value := to_number(field)) is None:
        raise InputError(f"{path}: line {number}: the boost {field[:40]!r} is not a number")
    return value
