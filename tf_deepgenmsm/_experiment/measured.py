"""Measurements: a table with the columns name, value and error, or a mapping."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._common.errors import InputError
from .._io.sources import PathLike, check_readable, numbered_lines, to_number
from .._io.tables import is_blank, row_fields, unquoted

Measured = PathLike | Mapping[str, tuple[float, float]]
"""A file, or each name's (value, error)."""

_COLUMNS = ("name", "value", "error")
_DELIMITERS = ("\t", ";", "|", ",", None)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Values with their standard errors, as they were given. `places` say where, for messages."""

    names: tuple[str, ...]
    values: np.ndarray
    errors: np.ndarray
    places: tuple[str, ...]

    def out_of_reach(self, least: np.ndarray, most: np.ndarray, level: float) -> list[str]:
        """Name those that lie outside these bounds, by more than their errors explain at this `level`."""
        beyond = np.abs(self.values - np.clip(self.values, least, most)) / self.errors
        return [name for name, z in zip(self.names, beyond) if z > ndtri(1 - level / 2)]


class _Row(NamedTuple):
    place: str
    name: str
    value: float
    error: float


def tidy(name: str) -> str:
    """Return a name with single spaces, so that it is the same wherever it was typed."""
    return " ".join(name.split())


def read_measurements(measured: Measured) -> Measurements:
    """Read and check measurements. Whether their names mean anything is for `read_observables` to say."""
    if isinstance(measured, Mapping):
        source, rows = "measured", list(_rows_of_mapping(measured))
    elif isinstance(measured, str | os.PathLike):
        source, rows = str(measured), list(_rows_of_file(Path(measured).expanduser()))
    else:
        raise InputError(f"measured: expected a path, or a dict of name: (value, error); got {measured!r}")
    if not rows:
        raise InputError(f"{source}: holds no measurements")
    seen = set()
    for place, name, value, error in rows:
        if not name:
            raise InputError(f"{place}: has no name")
        if name in seen:
            raise InputError(f"{place}: {name!r} is given twice; merge the two into one value and error")
        if not math.isfinite(value):
            raise InputError(f"{place}: the value of {name!r} is {value:g}")
        if not 0 < error < math.inf:
            raise InputError(f"{place}: the error of {name!r} is {error:g}, but must be above zero")
        seen.add(name)
    places, names, values, errors = zip(*rows)
    return Measurements(names, np.array(values), np.array(errors), places)


def fitted_and_checked(measured: Measured, check: Measured | None) -> list[Measurements]:
    """Read the measurements to fit, and then any that are to check the fit."""
    fitted = read_measurements(measured)
    if check is None:
        return [fitted]
    checked = read_measurements(check)
    for name, place in zip(checked.names, checked.places):
        if name in fitted.names:
            raise InputError(f"{place}: {name!r} is among the fitted measurements, so it can't check them")
    return [fitted, checked]


def _rows_of_mapping(measured: Mapping[str, tuple[float, float]]) -> Iterator[_Row]:
    for name, pair in measured.items():
        try:
            value, error = map(float, pair)
        except (TypeError, ValueError):
            raise InputError(f"measured: {name!r} needs a (value, error); got {pair!r}") from None
        yield _Row("measured", tidy(str(name)), value, error)


def _rows_of_file(path: Path) -> Iterator[_Row]:
    check_readable(path)
    lines = ((number, line.rstrip("\n")) for number, line in numbered_lines(path))
    header = next(filter(None, (_header(line) for _, line in lines)), None)
    if header is None:
        raise InputError(f"{path}: needs a first line that names the columns name, value and error")
    delimiter, titles = header
    rows = [
        (f"{path}: line {number}", _cells(line, delimiter, titles))
        for number, line in lines
        if not (is_blank(line) or line.lstrip().startswith("#") or _header(line) == header)
    ]
    columns = [titles.index(title) for title in _COLUMNS]
    has_points = any("." in cells[k] for _, cells in rows for k in columns[1:])
    for place, cells in rows:
        if len(cells) > len(titles):
            raise InputError(f"{place} has {len(cells)} columns, not {len(titles)}")
        name, *texts = (cells[k] for k in columns)
        name = tidy(unquoted(name))
        numbers = []
        for title, text in zip(_COLUMNS[1:], texts):
            if (number := to_number(text, "." if has_points else ",")) is None:
                cause = f"{text[:40]!r}, which is not a number" if text else "missing"
                raise InputError(f"{place}: the {title} of {name!r} is {cause}")
            numbers.append(number)
        yield _Row(place, name, *numbers)


def _header(line: str) -> tuple[str | None, list[str]] | None:
    """Return the delimiter and the columns' titles, without any units, if the line gives those."""
    bare = re.sub(r" *[(\[][^)\]]*[)\]]", "", line.lower().lstrip("# "))
    for delimiter in _DELIMITERS:
        titles = row_fields(bare, delimiter)
        if all(titles.count(title) == 1 for title in _COLUMNS):
            return delimiter, titles
    return None


def _cells(line: str, delimiter: str | None, titles: list[str]) -> list[str]:
    """Split a row. If white space parts the columns, the name takes all the words that are over."""
    cells = row_fields(line, delimiter)
    if delimiter is None and (extra := len(cells) - len(titles)) > 0:
        name = slice(titles.index("name"), titles.index("name") + extra + 1)
        cells[name] = [" ".join(cells[name])]
    return cells + [""] * (len(titles) - len(cells))
