"""Streams features into a text table."""

import csv
import gzip
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .paths import ending
from .trajectories import FrameSpec

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
# Names that a spreadsheet would run, or take for a number. A leading apostrophe keeps them text.
GUARDED = re.compile(r"'*(?:[-=+@#\t\r]|(?:[\d.][\d.e+-]*|nan|inf|infinity)$)", re.IGNORECASE)
_BLOCK_VALUES = 2**16


def write_table(path: Path, chunks: Iterable[np.ndarray], spec: FrameSpec) -> None:
    """Write chunks [n, features], with enough digits to read back the same numbers."""
    delimiter = DELIMITERS[ending(path)]
    names = spec.columns or [f"x{k}" for k in range(spec.shape[0])]
    names = ["'" + name if GUARDED.match(name) else name for name in names]
    plain = not any(re.search(r"[,;\s]", name) for name in names)
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        if delimiter == " ":
            file.write("# ")
        elif not "".join(names).isascii():
            file.write("\ufeff")  # without the mark, Excel assumes a legacy code page
        quoting = csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
        csv.writer(file, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerow(names)
        size = max(1, _BLOCK_VALUES // len(names))
        for chunk in chunks:
            row = delimiter.join(["%.9g" if chunk.dtype == np.float32 else "%r"] * len(names)) + "\n"
            for start in range(0, len(chunk), size):
                block = chunk[start : start + size]
                file.write(row * len(block) % tuple(block.ravel().tolist()))
