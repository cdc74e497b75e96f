"""What the results of all analyses share: their JSON, their tables, and how their long lists are cut."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from .._common.json_data import as_json
from .._io.writing import spreadsheet_safe


def public_json(result: Any) -> Any:
    """Return `as_json`, through dataclasses too. A field that their repr leaves out is left out here."""
    if is_dataclass(result):
        return {each.name: public_json(getattr(result, each.name)) for each in fields(result) if each.repr}
    if isinstance(result, dict):
        return {key: public_json(value) for key, value in result.items()}
    return list(map(public_json, result)) if isinstance(result, list | tuple) else as_json(result)


def write_csv(path: Path, rows: Iterable[Sequence[object]], encoding: str = "utf-8") -> None:
    """Write rows whose text stays text in a spreadsheet. None makes an empty cell."""
    with open(path, "w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def first_few(names: Sequence[str], most: int) -> list[str]:
    """Return so many names, and then "N more". One more is simply named."""
    rest = len(names) - most
    return [*names[:most], f"{rest} more"] if rest > 1 else list(names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
