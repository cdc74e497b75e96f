"""Works out, from its first lines, how a text table is laid out."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..._common.errors import InputError, note, warn
from ..sources import Line, text_lines, to_number, trimmed
from .columns import FIRST_ROWS
from .dates import LIKE_A_DATE

_HEAD_CHARACTERS = 2**17
_JUDGED_FIELDS = 10_000  # of a row, from which the layout is told
_EMPTY_QUOTES = re.compile(r'(?<!")"\s*"(?!")')
_OPENS_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*$')
_STILL_QUOTED = re.compile(r'(?:[^"]|"")*+(?:$|"(?:$|[,;|\s]))')  # no quote, or first one that ends a field
_ONE_NAME = re.compile(r"[^\s=:]+(?:\s*[(\[][^)\]]*[)\]])?\s*")  # a word, perhaps with its unit
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!|#+[,;\t])|@[\sA-Za-z])")
_MISSING = re.compile(r"|na|n/a|null|none|-+|\?|\*+|#.*", re.IGNORECASE)
_UNIT = re.compile(r"|[(\[].*[)\]]|[fpnuµm]?s|nm|Å|deg(?:rees?)?|°|rad(?:ians?)?|k(?:J|cal)/mol|-")
_NEEDS_QUOTE = re.compile(r"'*(?:[-=+@#\t\r]|(?:[\d.,][\d.,e+-]*|nan|inf|infinity)$)", re.IGNORECASE)


@dataclass
class Layout:
    """How to read a table's rows.

    Attributes:
        delimiter: None for white space.
        start: the line of the first row, from 1.
        rows: the first rows, split into fields.
        comments: the comment lines above them.
        header: the line that gave `names`. It may come again.
        clean: makes a row of a dialect a plain one.
        has_sets: whether rows may follow the end of a data set.
    """

    delimiter: str | None
    decimal: str
    width: int
    start: int
    rows: list[list[str]]
    comments: list[str]
    names: list[str] | None = None
    header: str | None = None
    clean: Callable[[str], str] | None = None
    has_sets: bool = False

    def first_values(self, column: int) -> list[float | None]:
        return [to_number(row[column], self.decimal) for row in self.rows]

    def last_place(self, column: int | None) -> float:
        """Return the finest decimal place that a column shows, such as 0.001, or zero if it shows none."""
        found = (re.fullmatch(r"[-+]?\d*[.,](\d+)", row[column]) for row in self.rows if column is not None)
        decimals = max((len(match[1]) for match in found if match), default=0)
        return 10.0**-decimals if decimals else 0.0


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_blank(line: str) -> bool:
    """Tell whether a line has only empty fields. A separator inside quotes is text."""
    if line.strip(' \t,;|"\xa0'):
        return False
    return _EMPTY_QUOTES.sub("", line).strip(" \t,;|\xa0") in ("", '"')


def is_number(field: str) -> bool:
    """Tell whether it is a number, with either decimal mark, and with or without grouped thousands."""
    grouped = re.fullmatch(r"[-+]?\d{1,3}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+", field)
    return bool(grouped) or to_number(field.replace(",", ".")) is not None


def spreadsheet_safe(text: str) -> str:
    """Put a quote before text that a spreadsheet would take for a formula or a number."""
    return "'" + text if _NEEDS_QUOTE.match(text) else text


def unquoted(name: str) -> str:
    """Undo `spreadsheet_safe`."""
    return name[1:] if name[:1] == "'" and _NEEDS_QUOTE.match(name) else name


def split_fields(line: str, delimiter: str | None) -> list[str]:
    """Return the trimmed fields, without the empty ones at the end. No delimiter means white space."""
    fields = line.split(delimiter)
    if '"' in line:
        text = line if delimiter else line.strip().replace("\t", " ")
        with suppress(csv.Error):
            fields = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    fields = list(map(str.strip, fields))
    while fields and not fields[-1]:
        fields.pop()
    return fields


def row_fields(line: str, delimiter: str | None) -> list[str]:
    """Split a row into fields, without a comment that follows them."""
    return split_fields(re.sub(r"\s+#\s.*", "", line) if "#" in line and '"' not in line else line, delimiter)


def _records(lines: Iterator[Line]) -> Iterator[Line]:
    """Join the lines that a break within quotes has parted, as in a spreadsheet's heading of two lines."""
    held: list[Line] = []
    for number, line in lines:
        if held and not (_STILL_QUOTED.match(line) and len(held) < FIRST_ROWS):  # it was a stray quote
            yield from held
            held = []
        is_odd = line.count('"') % 2
        if held and is_odd:
            yield held[0][0], " ".join([*(text for _, text in held), line])
            held = []
        elif held or (is_odd and _OPENS_QUOTE.search(line) and not is_comment(line)):
            held.append((number, line))
        else:
            yield number, line
    yield from held


def first_lines(path: Path) -> tuple[list[Line], list[Line]]:
    """Return the first lines that aren't blank: the comments, and the others."""
    comments: list[Line] = []
    others: list[Line] = []
    size = 0
    for number, line in _records(enumerate(map(trimmed, text_lines(path)), 1)):
        if is_comment(line):
            comments.append((number, line))
        elif not is_blank(line) and line.strip() != "&":
            others.append((number, line))
            size += len(line)
        if len(others) >= FIRST_ROWS or (size > _HEAD_CHARACTERS and len(others) > 4):
            break
    return comments, others


def _has_number(row: list[str]) -> bool:
    return any(map(is_number, row[:_JUDGED_FIELDS]))


def _usual_width(rows: list[list[str]]) -> int:
    counts = Counter(len(row) for row in rows if _has_number(row))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _delimiter(lines: list[str]) -> str | None:
    """Choose the delimiter that leaves the most digits inside numbers, on rows of equal width."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def digits(delimiter: str | None) -> int:
        if delimiter and not any(delimiter in line for line in bare):
            return -1
        rows = [row_fields(line, delimiter) for line in lines]
        width = _usual_width(rows)
        fields = (field for row in rows if len(row) == width for field in row[:_JUDGED_FIELDS])
        return sum(map(str.isalnum, "".join(filter(is_number, fields))))

    return max(("\t", ";", "|", ",", None), key=digits)


def _one_column_of_commas(path: Path, lines: list[Line]) -> bool:
    """Tell whether 1,5 is one number rather than two."""
    rows = [(number, line.strip()) for number, line in lines if is_number(line.strip())]
    if not rows or any("," in line for number, line in lines if number < rows[0][0]):
        return False
    if any("." in line or not is_number(line.strip()) for number, line in lines if number >= rows[0][0]):
        return False
    if any(re.search(r",0\d|^-0,", line) for _, line in rows):
        return True
    if lines[0][0] < rows[0][0]:
        raise InputError(
            f"{path}: line {rows[0][0]}: {rows[0][1]!r} could be one number or two; "
            "use decimal points, or name both columns"
        )
    return False


def _decimal(path: Path, delimiter: str | None, start: int, rows: list[list[str]]) -> str:
    if not any("," in field for row in rows for field in row):
        return "."
    marked = (field for row in rows for field in row if "," in field or "." in field)
    numbers = list(filter(is_number, itertools.islice(marked, 10 * _JUDGED_FIELDS)))
    commas = [field for field in numbers if "," in field and "." not in field]
    if len(commas) <= sum("." in field and "," not in field for field in numbers):
        return "."
    if delimiter != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", field) for field in commas):
        raise InputError(
            f"{path}: from line {start} on, the comma in {commas[0]!r} could mark decimals or thousands; "
            "save the table with decimal points and no grouping"
        )
    return ","


def _first_row(rows: list[list[str]], width: int) -> int:
    """Find where the data begin. A damaged first row counts as data, so that it is reported."""
    full = [row for row in rows if len(row) == width and _has_number(row)][-20:]
    numeric = [
        k
        for k in range(min(width, _JUDGED_FIELDS))
        if 2 * sum(is_number(row[k]) for row in full) >= len(full)
    ]

    def clean(row: list[str]) -> bool:
        cells = [row[k] for k in numeric] if len(row) == width else []
        return any(map(is_number, cells)) and all(is_number(c) or _MISSING.fullmatch(c) for c in cells)

    def damaged(row: list[str]) -> bool:
        row = row[:_JUDGED_FIELDS]
        if any(LIKE_A_DATE.match(field) and LIKE_A_DATE.match(below) for field, below in zip(row, full[0])):
            return len(row) > 1 or ":" in row[0]  # a day alone is a title
        numbers = [field for field in row if is_number(field)]
        decimals = any(not field.isdecimal() for field in numbers)
        return len(numbers) == len(row) or (decimals and 2 * len(numbers) >= len(row))

    first = next((k for k, row in enumerate(rows) if clean(row)), None)
    first = rows.index(full[0]) if first is None else first
    while first and (damaged(rows[first - 1]) or all(map(_MISSING.fullmatch, rows[first - 1]))):
        if all(re.fullmatch("-+", field) for field in rows[first - 1]):
            break
        first -= 1
    return first


def _numbered_header(path: Path, rows: list[list[str]]) -> bool:
    """Tell whether the first row is the 0, 1, 2... that pandas writes above unnamed columns."""
    indexed = rows[0][0] == ""
    numbers = rows[0][indexed:]
    if len(rows) < 2 or numbers != [str(k) for k in range(len(numbers))]:
        return False
    if indexed:
        return rows[1][0] != ""
    if any(all(field.lstrip("-").isdecimal() for field in row) for row in rows[1:]):
        return False
    if len(numbers) < 3:
        row = ",".join(numbers)
        warn(f"its first row, {row}, is taken as the columns' numbers and not as a frame", file=path)
    return True


def _names(line: str, delimiter: str | None, width: int) -> list[str]:
    names = split_fields(line, delimiter)
    if len(names) != width and delimiter is None:
        for other in (
            re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line),
            re.split(r"\s{2,}|\t", line.strip()),
            split_fields(line, ","),
        ):
            names = other if len(other) == width else names
    return names


def _find_header(path: Path, layout: Layout, above: list[Line], cells: int) -> None:
    """Fill in the columns' names. `cells` is the width of the first row with its empty fields."""
    delimiter, width = layout.delimiter, layout.width
    above = [(number, line) for number, line in above if line.strip("-=+| \t")]
    if above:
        number, line = above[-1]
        names = _names(line, delimiter, width)
        upper = _names(above[-2][1], delimiter, width) if len(above) > 1 else []
        if len(upper) == width and len(names) <= width and all(map(_UNIT.fullmatch, names)):
            units = [unit.strip("()[]-") for unit in names] + [""] * width
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(upper, units)]
            line = above[-2][1]
        labels = [row[0] for row in layout.rows]
        if len(names) == width - 1 and labels == [str(k + 1) for k in range(len(labels))]:
            names = ["", *names]  # R leaves its row numbers without a heading
        if width < len(names) <= cells:
            layout.rows = [row + [""] * (len(names) - width) for row in layout.rows]
            width = layout.width = len(names)
        if len(names) == width:
            layout.names, layout.header = names, line
            return
        if delimiter and len(names) > 1:
            raise InputError(f"{path}: line {number} names {len(names)} columns, but the rows have {width}")
        note(f"line {number} doesn't name {width} columns, so it is taken as a title.", file=path)
    for line in layout.comments[-1:]:
        text = line.lstrip().removeprefix("#").lstrip(" ")
        if width == 1 and not _ONE_NAME.fullmatch(text.strip()):  # any sentence would pass for one name
            return
        for names in (_names(text, delimiter, width), _names(text, None, width)):
            if len(names) == width and not any(map(is_number, names)) and line.lstrip()[0] == "#":
                layout.names, layout.header = names, line
                return


def find_layout(
    path: Path, comments: list[Line], lines: list[Line], clean: Callable[[str], str] | None = None
) -> Layout:
    """Work out a table's layout from its `first_lines`."""
    lines = lines if clean is None else [(number, clean(line)) for number, line in lines]
    delimiter = _delimiter([line for _, line in lines[-20:]])
    if delimiter == "," and _one_column_of_commas(path, lines):
        delimiter = ";"
    rows = [row_fields(line, delimiter) for _, line in lines]
    if not (width := _usual_width(rows)):
        raise InputError(f"{path}: holds no rows of numbers" + (" near its start" if len(lines) > 99 else ""))
    first = _first_row(rows, width)
    tabular = path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv")) and not comments
    numbered = tabular and not first and _numbered_header(path, rows)
    first += numbered
    start = lines[first][0]
    decimal = _decimal(path, delimiter, start, rows[first:])
    full_rows = [row for row in rows[first:] if len(row) == width]
    above = [line for number, line in comments if number < start]
    layout = Layout(delimiter, decimal, width, start, full_rows, above, clean=clean)
    _find_header(path, layout, lines[:first], lines[first][1].count(delimiter) + 1 if delimiter else width)
    layout.names = layout.names and list(map(unquoted, layout.names))
    return layout
