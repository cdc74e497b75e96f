"""Which columns of a table become features, and which are known by name as times, counters or walkers."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import partial

from ..._common.errors import InputError, log, warn
from ..._common.time_units import is_time_unit
from ..._data import FrameSpec
from ..runs import COUNTED, UNSTATED
from ..sources import MAX_COLUMNS, Columns, Table, Values, listing

EMPTY = "empty"  # what a reserved column holds, if it has neither name nor values
FIRST_ROWS = 200  # from which a table's layout and the roles of its columns are judged

_COMMA = re.compile(r"(?<!\\),")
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
    return text if is_time_unit(text) else next((u for p, u in _PREFIXES.items() if text.startswith(p)), None)


def _rising(values: Values) -> bool:
    """Tell whether the values mostly rise. They may repeat, as the stamps of several walkers do."""
    numbers = [value for value in values if value is not None]
    rises = [b > a for a, b in zip(numbers, numbers[1:]) if b != a]
    return len(numbers) == 1 or (bool(rises) and sum(rises) >= 0.6 * len(rises))


def time_unit_in(name: str, values: Callable[[], Values]) -> str | None:
    """Return the unit in a column's name, or None if it is not the name of a time."""
    match = _TIME.fullmatch(unicodedata.normalize("NFKC", name))
    if not match:
        return UNSTATED if name.lower() == "times" else None
    unit = unit_of(match[2] or match[3] or "")
    is_time = unit or (match[1].lower() == "time" and not match[3]) or (name == "t" and _rising(values()))
    return (unit or UNSTATED) if is_time else None


def assign_roles(table: Table) -> None:
    """Mark the columns that are named as a time, a counter or a series."""
    counter, values = None, table.first_values
    for k, name in enumerate(table.columns or ()):
        if unit := time_unit_in(name, partial(values, k)):
            table.reserved[k] = "the time"
            if table.clock is None and not holds_words(table, k):
                table.clock, table.time_unit = k, unit
        elif (k == 0 and not name) or (COUNTER.fullmatch(name) and _rising(values(k))):
            table.reserved[k] = "a row counter"
            counter = k if counter is None and _rising(values(k)) else counter
    if table.clock is None and counter is not None:
        table.clock, table.time_unit = counter, COUNTED
    mark_series(table)
    features = table.features
    if features and table.names_of(features) == tuple(map(str, range(len(features)))):
        table.columns = None


def mark_series(table: Table) -> None:
    for k, name in enumerate(table.columns or ()):
        if table.series is None and _SERIES_COLUMN.fullmatch(name):
            words = holds_words(table, k)
            if words or all(value is not None and value % 1 == 0 for value in table.first_values(k)):
                mark_as_series(table, k, are_words=words)


def holds_words(table: Table, column: int) -> bool:
    return all(value is None for value in table.first_values(column))


def mark_as_series(table: Table, column: int, *, are_words: bool) -> None:
    table.series, table.labels = column, column if are_words else None
    (table.reserved if are_words else table.unasked)[column] = "what tells the runs apart"


def as_text(option: Columns) -> str | None:
    """Write names or numbers in the command line's form, where a comma inside a name is escaped."""
    if option is None or isinstance(option, str):
        return option
    parts = option if isinstance(option, Iterable) else [option]
    return ",".join(str(part).replace(",", "\\,") for part in parts)


def split_items(text: str) -> list[str]:
    return [item.strip().replace("\\,", ",") for item in _COMMA.split(text) if item.strip()]


def find_column(table: Table, item: str, option: str) -> int:
    names = table.columns or ()
    if names.count(item) > 1:
        raise InputError(f"{table.name}: several columns are named {item!r}; give {option} a number")
    if item in names:
        column = names.index(item)
    elif item.isdecimal() and int(item) < table.width:
        column = int(item)
    else:
        has = f"{listing(names)} (0 to {table.width - 1})" if names else f"0 to {table.width - 1}, unnamed"
        raise InputError(f"{table.name}: {option} asks for {item!r}, but the columns are {has}")
    if column in table.reserved:
        raise InputError(
            f"{table.name}: {table.label(column)} is {table.reserved[column]}, never a feature; "
            f"{option} counts from 0 over all the file's columns"
        )
    return column


def find_columns(table: Table, item: str, option: str) -> list[int]:
    """Find a column by its name or number. A vector's name v stands for v.1, v.2 and so on."""
    names = table.columns or ()
    parts = [k for k, name in enumerate(names) if re.fullmatch(rf"{re.escape(item)}(?:\.\d+)+", name)]
    return parts if parts and item not in names else [find_column(table, item, option)]


def pick_columns(table: Table, selection: str | None) -> list[int]:
    if selection is None:
        picked = table.features
    else:
        picked = [k for item in split_items(selection) for k in find_columns(table, item, "--columns")]
    if not picked:
        hint = "; name the ones to keep with --columns" if table.unasked else ""
        raise InputError(f"{table.name}: no column is left to be a feature{hint}")
    if len(set(picked)) < len(picked):
        raise InputError(f"--columns names a column twice: {selection}")
    if len(picked) > MAX_COLUMNS:
        raise InputError(
            f"{table.name}: {len(picked):,} columns are more than the limit of {MAX_COLUMNS:,}; "
            "frames go in rows and features in columns"
        )
    return picked


def note_left_out(table: Table) -> None:
    """Log the columns that are no features, other than the clock and empty ones."""
    reasons: dict[str, list[str]] = {}
    for column, reason in sorted({**table.reserved, **table.unasked}.items()):
        if column not in table.stamps and reason != EMPTY:
            name = table.columns and table.columns[column]
            reasons.setdefault(reason, []).append(name or f"column {column}")
    if reasons:
        listed = "; ".join(f"{listing(names)} ({reason})" for reason, names in reasons.items())
        log.info("%s: not read as features: %s.", table.name, listed)


def pick_like(table: Table, like: FrameSpec) -> list[int]:
    """Pick a model's columns, from a file like its input or from one that holds only those columns."""
    features, wanted = table.features, like.columns or ()
    if like.selection is None and not table.unasked:
        return features
    if wanted and len(set(wanted)) == len(wanted) and set(wanted) <= set(table.columns or ()):
        return [find_column(table, name, "the model") for name in wanted]
    if like.selection is None:
        return features
    try:
        picked = pick_columns(table, like.selection)
    except InputError:
        return features
    if len(features) == like.shape[0] and picked != features and not table.reserved:
        if wanted:
            return features
        order = like.selection
        warn(f"its columns are taken in the order {order}, as the model's input was", file=table.name)
    return picked


def match_columns(table: Table, picked: list[int], spec: FrameSpec, owner: str) -> list[int]:
    """Put `picked` in the order of `spec`, and refuse other columns than `owner` has."""
    names = table.names_of(picked)
    if len(picked) != spec.shape[0]:
        mine, theirs = (f" ({listing(each)})" if each else "" for each in (names, spec.columns))
        raise InputError(
            f"{table.name} has {len(picked)} feature columns{mine}, but {owner} has {spec.shape[0]}{theirs}"
        )
    if not names or not spec.columns or names == spec.columns:
        return picked
    if sorted(names) == sorted(set(spec.columns)):
        place = dict(zip(names, picked))
        return [place[name] for name in spec.columns]
    ours, other = next(pair for pair in zip(names, spec.columns) if pair[0] != pair[1])
    raise InputError(f"{table.name} has the column {ours!r} where {owner} has {other!r}")
