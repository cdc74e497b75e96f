"""Streams features into a text table."""

import gzip
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..frames import FrameSpec
from ..sources import ending
from ..tables import NEEDS_QUOTE

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_BLOCK_VALUES = 2**16


def spreadsheet_safe(text: str) -> str:
    """Text that a spreadsheet would take for a formula or a number gets a quote before it."""
    return "'" + text if NEEDS_QUOTE.match(text) else text


def write_table(path: Path, chunks: Iterable[np.ndarray], spec: FrameSpec) -> None:
    """Write chunks [n, features], with enough digits to read back the same numbers."""
    delimiter = DELIMITERS[ending(path)]
    names = spec.columns or [f"x{k}" for k in range(spec.shape[0])]
    names = [spreadsheet_safe(name) for name in names]
    plain = not any(re.search(r'[,;"\s]', name) for name in names)
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "wt", encoding="utf-8", newline="") as file:
        if delimiter == " ":
            file.write("# ")
        elif not "".join(names).isascii():
            file.write("\ufeff")  # without the mark, Excel assumes a legacy code page
        header = names if plain else ['"' + name.replace('"', '""') + '"' for name in names]
        file.write(delimiter.join(header) + "\n")
        size = max(1, _BLOCK_VALUES // len(names))
        for chunk in chunks:
            row = delimiter.join(["%.9g" if chunk.dtype == np.float32 else "%r"] * len(names)) + "\n"
            for start in range(0, len(chunk), size):
                block = chunk[start : start + size]
                file.write(row * len(block) % tuple(block.ravel().tolist()))
