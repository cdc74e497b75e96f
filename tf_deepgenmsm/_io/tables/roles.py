"""Columns that are no features, known by their names: the time, counters, and the numbers of walkers."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial

from ..._common.wording import PICOSECONDS
from ..runs import COUNTED, UNSTATED
from ..sources import Table

Values = Sequence[float | None]
"""A column's first rows, with None for what is not a number."""

_TIME = re.compile(
    r"(?:sim(?:ulation)?[ _]?)?(time|t)(?:\s*[(\[](.*)[)\]]|(?:\s+in\s+|[\s_/,.]+)(\w+))?", re.I
)
COUNTER = re.compile(r"#?\s*(?:frames?|(?:time[ _]?)?steps?|index|level_0|unnamed: \d+(?:\.\d+)?)", re.I)
SERIES = r"(?:walker|replica|rep|traj|trajectory|run|sim|simulation|clone)"
_SERIES_COLUMN = re.compile(rf"#?{SERIES}(?:[ _.-]?(?:id|idx|index|no|num|number|name))?", re.I)
_PREFIXES = {"femto": "fs", "pico": "ps", "nano": "ns", "micro": "us", "milli": "ms", "sec": "s"}


def unit_of(text: str) -> str | None:
    text = text.strip().lower()
    if re.fullmatch(r"\\\w+\\.*s", text):  # µs, in Grace's codes for a change of font
        return "us"
    return (
        text if text in PICOSECONDS else next((u for p, u in _PREFIXES.items() if text.startswith(p)), None)
    )


def _rising(values: Values) -> bool:
    """Values may repeat, as the stamps of several walkers do."""
    numbers = [value for value in values if value is not None]
    rises = [b > a for a, b in zip(numbers, numbers[1:]) if b != a]
    return len(numbers) == 1 or (bool(rises) and sum(rises) >= 0.6 * len(rises))


def time_unit_in(name: str, values: Callable[[], Values]) -> str | None:
    """None if it is not the name of a time."""
    match = _TIME.fullmatch(unicodedata.normalize("NFKC", name))
    if not match:
        return UNSTATED if name.lower() == "times" else None
    unit = unit_of(match[2] or match[3] or "")
    is_time = unit or (match[1].lower() == "time" and not match[3]) or (name == "t" and _rising(values()))
    return (unit or UNSTATED) if is_time else None


def assign_roles(table: Table, values: Callable[[int], Values]) -> None:
    """Mark the columns that are named as a time, a counter or a series."""
    counter = None
    for k, name in enumerate(table.columns or ()):
        if unit := time_unit_in(name, partial(values, k)):
            table.reserved[k] = "the time"
            if table.clock is None and any(value is not None for value in values(k)):
                table.clock, table.time_unit = k, unit
        elif (k == 0 and not name) or (COUNTER.fullmatch(name) and _rising(values(k))):
            table.reserved[k] = "a row counter"
            counter = k if counter is None and _rising(values(k)) else counter
    if table.clock is None and counter is not None:
        table.clock, table.time_unit = counter, COUNTED
    mark_series(table, values)
    features = table.features
    if table.columns and [table.columns[k] for k in features] == [str(k) for k in range(len(features))]:
        table.columns = None


def mark_series(table: Table, values: Callable[[int], Values]) -> None:
    for k, name in enumerate(table.columns or ()):
        if table.series is None and _SERIES_COLUMN.fullmatch(name):
            words = all(value is None for value in values(k))
            if words or all(value is not None and value % 1 == 0 for value in values(k)):
                table.series, table.labels = k, k if words else None
                (table.reserved if words else table.unasked)[k] = "what tells the runs apart"
