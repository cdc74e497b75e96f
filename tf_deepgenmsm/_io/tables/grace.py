"""Files for Grace, as GROMACS (.xvg) and cpptraj (.agr) write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._common.errors import InputError, note, silenced
from ..._data import FrameStore
from ..runs import COUNTED, UNSTATED
from ..sources import Chunk, Table, endings, line_blocks, trimmed
from .columns import COUNTER, SERIES, mark_series, unit_of
from .layout import Layout, is_blank, is_comment
from .long_format import with_its_series

_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_TITLE = re.compile(r'@\s*title\s+"(.*)"')
_PULL = re.compile(r"Pull (?:Average )?(COM|force)")
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"')
_GRAPH = re.compile(r"@\s*(?:with|target)\s+g(\d+)(?:\.s(\d+))?", re.I)
_RUN_NAME = re.compile(rf"{SERIES}[ _.-]?\d+", re.I)
_COARSE = 1e5  # from here on, six digits may give many frames one stamp
_WITH_ERRORS = re.compile(r"@\s*type\s+xyd[xy]", re.I)


@dataclass
class _Plot:
    """What the lines that start with @ say, anywhere in the file. Sets go by (graph, number)."""

    title: str = ""
    across: str | None = None
    upwards: dict[int, str] = field(default_factory=dict)
    legends: dict[tuple[int, int], str] = field(default_factory=dict)
    first_lines: dict[tuple[int, int], int] = field(default_factory=dict)
    _graph: int = 0
    _target: int | None = None
    _in_a_set: bool = False

    @classmethod
    def of(cls, path: Path) -> "_Plot":
        plot, number = cls(), 1
        with silenced():
            for block in line_blocks(path):
                text = "".join(block)
                if not plot._in_a_set or "@" in text or "&" in text:
                    for k, line in enumerate(block, number):
                        plot._take(k, trimmed(line).strip())
                number += len(block)
        return plot

    def _take(self, number: int, line: str) -> None:
        if match := _AXIS.match(line):
            if match[1] == "x":
                self.across = match[2].strip()
            else:
                self.upwards[self._graph] = match[2]
        elif match := _TITLE.match(line):
            self.title = match[1]
        elif match := _LEGEND.match(line):
            self.legends[self._graph, int(match[1] or match[2])] = match[3]
        elif match := _GRAPH.match(line):
            self._graph, self._target = int(match[1]), int(match[2]) if match[2] else None
            self._in_a_set &= match[2] is None
        elif line == "&":
            self._in_a_set = False
        elif not (self._in_a_set or is_comment(line) or is_blank(line)):
            taken = [k for graph, k in self.first_lines if graph == self._graph]
            target = 1 + max(taken, default=-1) if self._target in (None, *taken) else self._target or 0
            self.first_lines[self._graph, target] = number
            self._in_a_set, self._target = True, None

    @property
    def names(self) -> list[str] | None:
        """The names of the sets, if all have one and no two the same."""
        names = [self.legends.get(key) or self.upwards.get(key[0], "") for key in self.first_lines]
        return names if all(names) and len(set(names)) == len(names) else None


def is_grace(path: Path, layout: Layout) -> bool:
    marked = any(re.match(r"@\s*(?:TYPE|xaxis|target)", line) for line in layout.comments)
    return marked or endings.unpacked_ending(path) in (".xvg", ".agr")


def read_header(path: Path, table: Table, layout: Layout) -> Table:
    """Fill in `table` and return it. Several named sets, or the rows of residues, give another table."""
    plot = _Plot.of(path)
    legends = {k + 1: name for (_, k), name in plot.legends.items()}
    if not legends and plot.upwards and layout.width == 2:
        legends = {1: next(iter(plot.upwards.values()))}
    across = plot.across or _unlabelled_axis(table, layout)
    if legends and all(k in legends for k in range(1, layout.width)):
        table.columns = (across or "x", *(legends[k] for k in range(1, layout.width)))
    if re.match(r"(?:sim\w* |MD )?time|t\b|[fpnuµm]s$", across, re.I):
        stated = re.search(r"(?:[(\[]|^(?=.s$))([^)\]]*)", across)
        unit = stated and unit_of(stated[1])
        table.clock, table.time_unit, table.unit_assumed = 0, unit or (UNSTATED if stated else "ps"), not unit
        table.reserved[0] = "the time"
    elif COUNTER.fullmatch(across):
        table.clock, table.time_unit, table.reserved[0] = 0, COUNTED, "a row counter"
    if pull := _PULL.fullmatch(plot.title):
        _mark_pull(table, is_force=pull[1] == "force")
    if any(map(_WITH_ERRORS.match, layout.comments)):
        table.unasked |= dict.fromkeys(range(2, layout.width), "an error bar")
    table.printed = layout.last_place(table.clock)
    if len(plot.first_lines) < 2 or (names := plot.names) is None or table.clock is None:
        mark_series(table)
        return with_its_series(table, from_grace=True)
    layout.has_sets, starts = True, np.array(list(plot.first_lines.values()))

    def in_turn(picked: list[int]) -> Iterator[Chunk]:
        return (chunk._replace(series=_set_numbers(chunk, starts)) for chunk in table.read(picked))

    if all(map(_RUN_NAME.fullmatch, names)):
        return replace(table, read=in_turn, columns=None)
    return _side_by_side(table, starts, names)


def _mark_pull(table: Table, *, is_force: bool) -> None:
    """Mark the columns of GROMACS's pullx.xvg or pullf.xvg. A file of forces is read as features."""
    names = table.columns or ("x", *table.names[1:])
    if is_force:
        table.columns = (names[0], *(f"force {name}" if name.isdecimal() else name for name in names[1:]))
        table.forces = table.features
    else:
        table.is_pulled = True
        table.unasked |= {k: "of a bias" for k, name in enumerate(names) if name.endswith(" ref")}


def _unlabelled_axis(table: Table, layout: Layout) -> str:
    """Guess the x label that -xvg none leaves out. Most tools print the time first, but not all."""
    values = np.array([value for value in layout.first_values(0) if value is not None])
    steps = np.diff(values)
    forward, back = steps[steps > 0], values[1:][steps < 0]
    usual = len(forward) and np.isclose(forward, np.sort(forward)[len(forward) // 2], rtol=0.02).mean() >= 0.4
    restarts = np.count_nonzero(back == values[:1]) if steps.all() else 0
    rising = not len(back) or (usual and 4 * (len(back) - restarts) + 2 * restarts <= len(forward))
    varied = len(np.unique(values)) >= min(3, len(values) / 2) or values.min() >= _COARSE
    if layout.width > 1 and rising and varied:
        return "time"
    note("its first column doesn't rise like a time, so it is read as a feature.", file=table.name)
    return ""


def _set_numbers(chunk: Chunk, starts: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, np.asarray(chunk.lines), side="right") - 1


def _side_by_side(table: Table, starts: np.ndarray, names: list[str]) -> Table:
    """Return a table in which each set gives separate columns."""
    features, count = table.features, len(names)

    def read(picked: list[int]) -> Iterator[Chunk]:
        rows, sizes = FrameStore((1 + len(features),), np.float64), np.zeros(count, int)
        for chunk in table.read(features):
            rows.append(np.column_stack([np.asarray(chunk.times), chunk.frames]))
            sizes += np.bincount(_set_numbers(chunk, starts), minlength=count)
        for name, size in zip(names, sizes):
            if size != sizes[0]:
                raise InputError(
                    f"{table.name}: the set {name!r} has {size:,} rows, but {names[0]!r} has {sizes[0]:,}"
                )
        length, piece = int(sizes[0]), max(1, rows.chunk_frames // count)
        for start in range(0, length, piece):
            sets = [rows[k * length + start : k * length + min(start + piece, length)] for k in range(count)]
            for name, values in zip(names, sets):
                if not np.array_equal(values[:, 0], sets[0][:, 0]):
                    raise InputError(f"{table.name}: the set {name!r} has other times than {names[0]!r}")
            columns = np.column_stack([sets[0][:, 0], *(values[:, 1:] for values in sets)])
            yield Chunk(columns[:, picked], columns[:, 0])

    parts = [
        name if len(features) == 1 else f"{name}.{k + 1}" for name in names for k in range(len(features))
    ]
    return replace(table, width=1 + len(parts), read=read, columns=("x", *parts), unasked={})
