"""What a table's header says: names, the time column, counters and periodic ranges."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from ..._errors import InputError
from ..._wording import PICOSECONDS
from ..sources import COUNTED, UNSTATED, Table, ending
from .layout import Layout, first_values
from .periodic import parse_bound

FIELDS = re.compile(r"#!\s*FIELDS\s(.*)")
_TIME = re.compile(
    r"(?:sim(?:ulation)?[ _]?)?(time|t)(?:\s*[(\[](.*)[)\]]|(?:\s+in\s+|[\s_/,.]+)(\w+))?", re.I
)
_COUNTER = re.compile(r"#?\s*(?:frames?|(?:time[ _]?)?steps?|index|level_0|unnamed: \d+(?:\.\d+)?)", re.I)
_PREFIXES = {"femto": "fs", "pico": "ps", "nano": "ns", "micro": "us", "milli": "ms", "sec": "s"}


def _unit(text: str) -> str | None:
    text = text.strip().lower()
    if re.fullmatch(r"\\\w+\\.*s", text):  # µs, in Grace's codes for a change of font
        return "us"
    return (
        text if text in PICOSECONDS else next((u for p, u in _PREFIXES.items() if text.startswith(p)), None)
    )


def _rising(values: Sequence[float | None]) -> bool:
    numbers = [value for value in values if value is not None]
    rises = sum(b > a for a, b in zip(numbers, numbers[1:]))
    return bool(numbers) and rises >= 0.6 * (len(numbers) - 1)


def assign_roles(table: Table, values: Callable[[int], Sequence[float | None]]) -> None:
    """Reserve the columns that are named as a time or a counter. `values` gives a column's first rows."""
    counter = None
    for k, name in enumerate(table.columns or ()):
        match = _TIME.fullmatch(unicodedata.normalize("NFKC", name))
        unit = match and _unit(match[2] or match[3] or "")
        if match and (
            unit or (match[1].lower() == "time" and not match[3]) or (name == "t" and _rising(values(k)))
        ):
            table.reserved[k] = "the time"
            if table.clock is None and any(value is not None for value in values(k)):
                table.clock, table.time_unit = k, unit or UNSTATED
        elif (k == 0 and not name) or (_COUNTER.fullmatch(name) and _rising(values(k))):
            table.reserved[k] = "a row counter"
            counter = k if counter is None and _rising(values(k)) else counter
    if table.clock is None and counter is not None:
        table.clock, table.time_unit = counter, COUNTED
    features = table.features
    if table.columns and [table.columns[k] for k in features] == [str(k) for k in range(len(features))]:
        table.columns = None


def _plumed(table: Table, layout: Layout, names: list[str]) -> None:
    if len(names) != layout.width:
        raise InputError(f"{table.name}: FIELDS names {len(names)} columns, but the rows have {layout.width}")
    table.columns = tuple(names)
    settings = dict(re.findall(r"#!\s*SET\s+(\S+)\s+(\S+)", "\n".join(layout.comments)))
    for k, name in enumerate(names):
        if f"min_{name}" in settings and f"max_{name}" in settings:
            bounds = settings[f"min_{name}"], settings[f"max_{name}"]
            try:
                low, high = map(parse_bound, bounds)
            except ValueError:
                low = high = 0.0
            if not low < high:
                raise InputError(f"{table.name}: SET gives {name} the unusable range {' to '.join(bounds)}")
            table.ranges[k] = low, high
    if "time" in names:
        table.clock, table.unit_assumed = names.index("time"), True
        table.reserved[table.clock] = "the time"


def _grace(table: Table, layout: Layout) -> None:
    text = "\n".join(layout.comments)
    axes = dict(re.findall(r'@\s*([xy])axis\s+label\s+"(.*)"', text))
    legends = {int(k) + 1: name for k, name in re.findall(r'@\s*s(\d+)\s+legend\s+"(.*)"', text)}
    if not legends and "y" in axes and layout.width == 2:
        legends = {1: axes["y"]}
    across = axes.get("x", "time").strip()
    if all(k in legends for k in range(1, layout.width)):
        table.columns = (across, *(legends[k] for k in range(1, layout.width)))
    if re.match(r"time|t\b", across, re.I):
        stated = re.search(r"[(\[](.*)[)\]]", across)
        unit = stated and _unit(stated[1])
        table.clock, table.time_unit, table.unit_assumed = 0, unit or (UNSTATED if stated else "ps"), not unit
        table.reserved[0] = "the time"
    elif _COUNTER.fullmatch(across):
        table.clock, table.time_unit, table.reserved[0] = 0, COUNTED, "a row counter"


def read_header(path: Path, table: Table, layout: Layout) -> None:
    """Fill in `table` from the lines above the rows, in the dialect that they show."""
    fields = [match[1].split() for line in layout.comments if (match := FIELDS.search(line))]
    if fields:
        _plumed(table, layout, fields[-1])
    elif ending(path) == ".xvg" or any(re.match(r"@\s*(?:TYPE|xaxis)", line) for line in layout.comments):
        _grace(table, layout)
    else:
        table.columns = None if layout.names is None else tuple(layout.names)
        for k in range(layout.width):
            if not (layout.names and layout.names[k]) and not any(row[k] for row in layout.rows):
                table.reserved[k] = "empty"
        assign_roles(table, lambda column: first_values(layout, column))
