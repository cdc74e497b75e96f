"""What the pages of compare, observe and decompose share, and the folder that holds each."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._common.json_data import Json
from .._io.sources import PathLike
from .._io.writing import staged


@contextmanager
def allowing_any_name() -> Iterator[None]:
    """Don't warn of a character that a plot's font lacks: users' names are in the page's tables too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield


@contextmanager
def page_folder(folder: PathLike, page: str, name: str, record: Json) -> Iterator[Path]:
    """Write `report.html`, the `record` as `NAME.json`, and what the block adds to the folder that it gets.

    No file appears until all are whole, so that a failure leaves an earlier result as it was.
    """
    Path(folder).mkdir(parents=True, exist_ok=True)
    with staged(Path(folder)) as scratch:
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
        (scratch / f"{name}.json").write_text(json.dumps(record, indent=1, allow_nan=False), encoding="utf-8")
        yield scratch
