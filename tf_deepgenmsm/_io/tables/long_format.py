"""Tables in which a column tells the rows apart, besides time. Its values must show that.

It may name the residues of each frame, as in `gmx rama`, and the table is then made wide. Or it numbers runs.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._common.errors import InputError, note, silenced
from ..sources import MAX_COLUMNS, Chunk, Table, drop_last_frame
from .columns import holds_words, mark_as_series

_PART_COLUMN = re.compile(r"#?(?:res|residue|atom)(?:[ _.]?(?:id|i|idx|index|no|nr|num|number|seq))?", re.I)
_RESIDUE = re.compile(r"(\w+)-(\d+)")
_SEARCHED_ROWS = 2**16
_MOST_COPIES, _FEWEST_FRAMES = 12, 8
_THING = r"molecule|mol|particle|trace|track|subject|sample|series|sequence|segment|episode|trial|experiment"
_ID_COLUMN = re.compile(rf"#?(?:id|(?:{_THING})(?:[ _.-]?(?:id|idx|index|no|nr|num|number|name))?)", re.I)
_OUTER_COLUMNS = 8  # at each side of a wide table, which are searched
_FEWEST_RUNS = 3  # a label of states may well be one in the first run, and another in the second


def with_its_series(table: Table, *, from_grace: bool = False) -> Table:
    """Return it made wide, or else with any column that numbers its runs marked."""
    if table.series is None and (wide := _widened(table, from_grace)):
        return wide
    _mark_run_numbers(table)
    return table


def _widened(table: Table, from_grace: bool) -> Table | None:
    """Make one row of each frame's rows, if a column goes round the same labels."""
    if not 2 <= table.width <= MAX_COLUMNS:
        return None
    words = [k for k in table.features if holds_words(table, k)]
    named = [k for k in table.features if table.columns and _PART_COLUMN.fullmatch(table.columns[k])]
    if (len(words) > 1 and table.clock is None) or not (words or named):
        return None
    column = (named or words)[0]
    table.labels = column if column in words else None
    measured = [k for k in table.features if k not in (*words, *named)]
    is_rama = from_grace and words == [2] and len(measured) == 2
    head = _first_rows(table, [column, *measured] if is_rama else [column])
    cycle = None if head is None or not measured else _cycle(head, is_rama)
    if head is None or cycle is None:
        table.labels = None
        return None
    spelled = list(table.words)
    labels = [
        spelled[int(code)] if column in words else f"{table.columns and table.columns[column]} {code:g}"
        for code in cycle
    ]
    if not is_rama:
        quantities = [table.columns[k] if table.columns else f"column {k}" for k in measured]
        return _wide(table, [column, *measured], cycle, quantities, labels)
    copies = _copies(head.frames[:, 1:], len(cycle))
    note(f"its angles move like those of {copies} chain(s) with these residues.", file=table.name)
    labels = [_RESIDUE.sub(r"\1\2", label) for label in labels] * copies
    wide = _wide(table, [column, *measured], np.tile(cycle, copies), ["phi", "psi"], labels)
    return replace(wide, ranges=dict.fromkeys(wide.features, (-180.0, 180.0)))


def _first_rows(table: Table, columns: list[int]) -> Chunk | None:
    """Read the first rows of some columns, or return None and leave it to the main pass to say why not."""
    chunks: list[Chunk] = []
    with suppress(InputError), silenced():
        for chunk in table.read(columns):
            chunks.append(chunk)
            if sum(len(each.frames) for each in chunks) >= _SEARCHED_ROWS:
                break
    if not chunks:
        return None
    times = None if table.clock is None else np.concatenate([np.asarray(chunk.times) for chunk in chunks])
    return Chunk(np.concatenate([chunk.frames for chunk in chunks]), times)


def _cycle(head: Chunk, is_rama: bool) -> np.ndarray | None:
    """Return the labels of one frame. Where there are stamps, its rows must share one."""
    codes = head.frames[:, 0]
    if head.times is not None and not is_rama:
        first = codes[: np.argmax(head.times != head.times[0])]
        is_repeated = np.array_equal(first, codes[len(first) : 2 * len(first)])
        return first if is_repeated and len(set(first)) > 1 else None
    again = 1 + np.flatnonzero(codes[1:] == codes[0])
    tried = again[:_MOST_COPIES].tolist()
    fitting = [n for n in tried if np.array_equal(codes[n : 4 * n], codes[: 4 * n][:-n])]
    if is_rama:
        return codes[: fitting[0]] if fitting else codes
    period = fitting[0] if fitting else 1
    if period == 1 or len(codes) < 2 * period or len(set(codes[:period])) < period:
        return None
    return codes[:period] if np.array_equal(codes[period:], codes[:-period]) else None


def _copies(degrees: np.ndarray, period: int) -> int:
    """Count the chains that share these labels: each is more like itself a frame later than like another."""
    rounds = np.exp(1j * np.radians(degrees[: len(degrees) // period * period])).reshape(-1, 2 * period)
    tried = range(1, 1 + min(_MOST_COPIES, len(rounds) // _FEWEST_FRAMES))
    change = np.array([np.mean(np.abs(rounds[k:] - rounds[:-k]) ** 2) for k in tried])
    if not len(change):
        return 1
    beyond_chance = max(0.6, 1 - 4 / np.sqrt(len(rounds))) * change[0]
    clear = np.flatnonzero(change < min(beyond_chance, 1.2 * change.min()))
    return 1 + int(clear[0]) if len(clear) else 1


def _wide(
    table: Table, columns: list[int], cycle: np.ndarray, quantities: list[str], labels: list[str]
) -> Table:
    """Return the wide table. `columns` are that of the labels, and then those of the `quantities`."""
    period = len(cycle)

    def read(picked: list[int]) -> Iterator[Chunk]:
        left, done = np.zeros((0, 1 + len(columns))), 0
        for chunk in table.read(columns):
            times = np.zeros(len(chunk.frames)) if chunk.times is None else chunk.times
            rows = np.concatenate([left, np.column_stack([times, chunk.frames])])
            if len(odd := np.flatnonzero(rows[:, 1] != np.resize(cycle, len(rows)))):
                row = odd[0] - len(left)
                place = f"row {done * period + odd[0]}" if chunk.lines is None else f"line {chunk.lines[row]}"
                raise InputError(
                    f"{table.name}: {place} should be of {labels[odd[0] % period]}, as in the first frame"
                )
            whole, left = np.split(rows, [len(rows) // period * period])
            done += len(whole) // period
            if len(whole):
                frames = whole[:, 2:].reshape(-1, period * len(quantities))[:, picked]
                yield Chunk(frames, None if chunk.times is None else whole[::period, 0])
        if len(left):
            drop_last_frame(table.name, done)

    apart = [
        f"{label}#{labels[:k].count(label) + 1}" if labels.count(label) > 1 else label
        for k, label in enumerate(labels)
    ]
    names = tuple(f"{quantity} of {label}" for label in apart for quantity in quantities)
    note(f"a frame has {period} rows, from {apart[0]} on. They are read side by side.", file=table.name)
    wide = Table(table.name, len(names), read, names)
    return replace(wide, time_unit=table.time_unit, unit_assumed=table.unit_assumed, printed=table.printed)


def _mark_run_numbers(table: Table) -> None:
    features = table.features
    if table.series is not None or len(features) < 2:
        return
    for column in sorted({*features[:_OUTER_COLUMNS], *features[-_OUTER_COLUMNS:]}):
        is_named = bool(table.columns and _ID_COLUMN.fullmatch(table.columns[column]))
        if not _is_worth_reading(table, column, is_named):
            continue
        are_words = table.first_values(column)[0] is None
        table.labels = column if are_words else None
        rows = _first_rows(table, [column])
        table.labels = None
        table.words.clear()
        if rows is not None and _numbers_runs(rows, is_named):
            mark_as_series(table, column, are_words=are_words)
            return


def _is_worth_reading(table: Table, column: int, is_named: bool) -> bool:
    """Judge by the first rows, which may all be of one run. Then its name or its place must speak for it."""
    if not is_named and table.clock is None:
        return False
    is_likely = is_named or column < (table.clock or 0) or column == table.width - 1
    first = table.first_values(column)
    if holds_words(table, column):
        return bool(first) and is_likely
    if not all(value is not None and value % 1 == 0 for value in first) or 2 * len(set(first)) > len(first):
        return False
    changes = np.diff(np.array(first, float)) != 0
    if is_named or table.clock is None or not changes.any():
        return is_likely
    advances = np.diff(np.array(table.first_values(table.clock), float)) > 0
    return len(advances) == len(changes) and not (changes & advances).any()


def _numbers_runs(rows: Chunk, is_named: bool) -> bool:
    """Without a telling name, it must take a new value wherever the clock starts again, and only there."""
    numbers = rows.frames[:, 0]
    changes, count = np.diff(numbers) != 0, len(np.unique(numbers))
    never_returns = changes.sum() == count - 1
    if 2 * count > len(numbers):
        return False
    if rows.times is None:
        return bool(never_returns)
    stalls = np.diff(rows.times) <= 0
    if not is_named:
        return bool(never_returns and count >= _FEWEST_RUNS and np.array_equal(changes, stalls))
    order = np.argsort(numbers, kind="stable")
    each_advances = ((np.diff(rows.times[order]) > 0) | (np.diff(numbers[order]) != 0)).all()
    return bool(never_returns or (stalls.any() and each_advances))
