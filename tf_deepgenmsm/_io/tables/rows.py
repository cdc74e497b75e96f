"""Reads the rows of CSV, TSV, white-space, COLVAR and xvg files."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..._common.errors import InputError, warn
from ..sources import Chunk, Table, line_blocks, to_number, trimmed
from .colvars import HEADER
from .dates import seconds_in
from .layout import Layout, is_blank, is_comment, is_number, row_fields
from .plumed import FIELDS

_END_OF_SET = re.compile(r"\s*(?:&\s*$|@\s*target)")


class RowReader:
    """One pass over a table. Clean blocks go to NumPy's parser, and the others line by line."""

    def __init__(self, table: Table, layout: Layout, picked: list[int]) -> None:
        self._table, self._layout, self._count = table, layout, len(picked)
        self._wanted = [*picked, *table.stamps]
        seconds = partial(seconds_in, day_first=table.day_first)
        self._converters: dict[int | str, Callable[[str], float]] = dict.fromkeys(table.dates, seconds)
        if table.labels is not None:
            self._converters[table.labels] = table.code
        self._restart = self._set_ended = False
        self._short: tuple[int, int] | None = None

    def read(self, path: Path) -> Iterator[Chunk]:
        self._check_for_clock()
        number = 1
        earlier: list[str] = []
        for block in line_blocks(path):
            skip = min(len(block), max(0, self._layout.start - number))
            number, lines = number + skip, block[skip:]
            if self._layout.clean:
                lines = list(map(self._layout.clean, lines))
            is_unended = bool(lines) and not lines[-1].endswith("\n")
            cut = is_unended and self._is_cut(lines[-1], earlier + lines[:-1])
            if lines := lines[: len(lines) - cut]:
                values = self._at_once(lines)
                if values is None:
                    yield from self._one_by_one(lines, number)
                else:
                    self._row_follows(number)
                    yield self._chunk(values, range(number, number + len(lines)))
            number, earlier = number + len(lines), (earlier + lines[-100:])[-100:]
            if cut:
                self._row_follows(number)
                self._drop(number)
        if self._short:
            self._drop(self._short[0])

    def _check_for_clock(self) -> None:
        if self._table.clock is None and 0 in self._wanted and self._table.width > 1:
            steps = np.diff(np.array(self._table.first_values(0), float))
            if len(steps) >= 9 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0):
                warn(
                    f"{self._table.label(0)} rises evenly like a time, but is read as a "
                    "feature; name it 'time', or leave it out with --columns",
                    file=self._table.name,
                )

    def _is_cut(self, line: str, earlier: list[str]) -> bool:
        """Tell whether a last line with no newline was half written, judging by the lines above it."""
        layout, line = self._layout, trimmed(line)
        if is_blank(line) or is_comment(line) or line.strip() == "&" or not earlier:
            return False
        fields = row_fields(line, layout.delimiter)
        if len(fields) != layout.width:
            return len(fields) < layout.width
        rows = (row_fields(trimmed(other), layout.delimiter) for other in earlier[-100:])
        ends = [row[-1] for row in rows if len(row) == layout.width and is_number(row[-1])]
        if not ends or not is_number(fields[-1]):
            return bool(ends)
        tails = {len(end.lstrip("+-0123456789")) for end in ends}
        telling = len(ends) >= (3 if len(tails) == 1 else 50)
        return telling and len(fields[-1].lstrip("+-0123456789")) < min(tails)

    def _at_once(self, lines: list[str]) -> np.ndarray | None:
        layout, words = self._layout, self._converters
        if layout.decimal == ",":
            if words or layout.delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    lines, delimiter=layout.delimiter, comments=None, converters=words, ndmin=2, encoding=None
                )
        except ValueError:
            return None
        if values.shape != (len(lines), layout.width) or (layout.header and f"{layout.header}\n" in lines):
            return None
        return values[:, self._wanted]

    def _one_by_one(self, lines: list[str], first: int) -> Iterator[Chunk]:
        rows: list[list[float]] = []
        numbers: list[int] = []
        for number, line in enumerate(map(trimmed, lines), first):
            if self._is_header(line, number):
                if rows:
                    yield self._chunk(np.array(rows), numbers)
                rows, numbers, self._restart = [], [], True
            elif _END_OF_SET.match(line):
                self._set_ended = not self._layout.has_sets
            elif not is_blank(line) and not is_comment(line):
                self._row_follows(number)
                fields = row_fields(line, self._layout.delimiter)
                if len(fields) < self._layout.width and not self._has_empty_cells(line):
                    self._short = number, len(fields)
                else:
                    rows.append(self._values(fields, number))
                    numbers.append(number)
        if rows:
            yield self._chunk(np.array(rows), numbers)

    def _has_empty_cells(self, line: str) -> bool:
        delimiter = self._layout.delimiter
        return delimiter is not None and line.count(delimiter) >= self._layout.width - 1

    def _is_header(self, line: str, number: int) -> bool:
        """Tell whether the header comes again. After a crash, it may follow a half-written row."""
        match = FIELDS.search(line)
        header, place = self._layout.header or "", f"{self._table.name}: line {number}"
        if HEADER.match(line) and HEADER.match(header):
            if line.split() != header.split():
                raise InputError(f"{place} changes the columns; split the file there")
        elif not match and line != self._layout.header:
            return False
        if match and tuple(match[1].split()) != self._table.columns:
            raise InputError(f"{place} changes the FIELDS; split the file there")
        if self._short:
            self._drop(self._short[0])
        if match and line[: match.start()].strip():
            self._drop(number)
        return True

    def _row_follows(self, number: int) -> None:
        if self._short:
            raise self._wrong_width(*self._short)
        if self._set_ended:
            raise InputError(
                f"{self._table.name}: line {number} begins a second data set, which could be "
                "another run or another feature; put runs in files of their own, "
                "or give each feature a legend"
            )

    def _wrong_width(self, number: int, count: int) -> InputError:
        return InputError(f"{self._table.name}: line {number} has {count} columns, not {self._layout.width}")

    def _drop(self, number: int) -> None:
        self._short = None
        warn(f"line {number} is incomplete at the end of a run, and was dropped", file=self._table.name)

    def _values(self, fields: list[str], number: int) -> list[float]:
        if len(fields) > self._layout.width:
            raise self._wrong_width(number, len(fields))
        fields += [""] * (self._layout.width - len(fields))
        values = []
        for column in self._wanted:
            cell, decimal = fields[column], self._layout.decimal
            value = self._converters[column](cell) if column in self._converters else to_number(cell, decimal)
            if value is None:
                place = f"{self._table.name}: line {number}, {self._table.label(column)}"
                raise InputError(f"{place}{self._complaint(cell, column)}")
            values.append(value)
        return values

    def _complaint(self, field: str, column: int) -> str:
        if not field:
            return " is empty"
        if re.fullmatch(r"[-+]?\d+(?:[.,' \xa0\u202f]\d+)+", field):
            return f": {field!r} has grouped digits, or another decimal mark than {self._layout.decimal!r}"
        words = not any(is_number(row[column]) for row in self._layout.rows)
        return f": {field[:40]!r} is not a number" + ("; pick the features with --columns" if words else "")

    def _chunk(self, values: np.ndarray, lines: range | list[int]) -> Chunk:
        restart, self._restart = self._restart, False
        times = None if self._table.clock is None else values[:, self._count :].sum(1)
        return Chunk(values[:, : self._count], times, lines=lines, restart=restart)
