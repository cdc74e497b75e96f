"""Text files as people save them: packing, encodings and numbers."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import chardet

from ..._common.errors import InputError, warn
from .endings import KNOWN_ENDINGS
from .source import brief

Line = tuple[int, str]  # with its number
BLOCK_CHARACTERS = 2**20
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_DAMAGED = (OSError, zlib.error, lzma.LZMAError)
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SAMPLE_BYTES = 2**20  # from which the encoding is told: more than any header, and a few ms of work
_TERMINAL_CODES = bytes.maketrans(b"\a\b\x1b", b"   ")  # a log's colours would pass for binary data
_detect = lru_cache(1)(chardet.detect)  # each file is opened several times in a row
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_FOREIGN = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is a workbook or a zip archive; save the table as CSV",
    _PICKLES: "is a pickle, which is never loaded; use numpy.save",
    (b"\x93NUMPY",): "is a NumPy array; unpack it if need be, and end its name in .npy",
}
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.ASCII)
_SPELLINGS = str.maketrans({"\u2212": "-", "d": "e", "\ufeff": None})


def open_unpacked(path: Path) -> IO[bytes]:
    with open(path, "rb") as file:
        magic = file.read(6)
    return next((opener for mark, opener in _PACKED.items() if magic.startswith(mark)), open)(path, "rb")


def first_bytes(path: Path, count: int = 4096) -> bytes:
    """Return the start of the unpacked file, up to any damage, which the file's reader will report."""
    head = bytearray()
    with suppress(EOFError, *_DAMAGED), open_unpacked(path) as file:
        while more := file.read1(count - len(head)):  # type: ignore[attr-defined]
            head += more
    return bytes(head)


def _encoding(path: Path) -> str:
    """Return the encoding of a text file, and refuse any other file."""
    head = first_bytes(path, _SAMPLE_BYTES)
    for marks, cause in _FOREIGN.items():
        if head.startswith(marks):
            raise InputError(f"{path}: {cause}")
    sample = head.replace(bytes(4), b"").rstrip(b"\0\x1a")  # what a crash leaves would pass for binary data
    sample = sample[: len(sample) // 4 * 4].translate(_TERMINAL_CODES)  # whole characters of UTF-32
    encoding = _detect(sample, include_encodings=_ENCODINGS, max_bytes=_SAMPLE_BYTES)["encoding"]
    if encoding is None:
        raise InputError(
            f"{path}: is neither a text table nor named like a NumPy or MD file; {KNOWN_ENDINGS}"
        )
    return "utf-8" if encoding == "ascii" else encoding  # the rest of the file need not be ASCII


def line_blocks(path: Path) -> Iterator[list[str]]:
    """Yield the file's lines, a block at a time. Only the very last can lack its newline."""
    lines: list[str] = []
    count = size = 0
    try:
        with open_unpacked(path) as file, io.TextIOWrapper(file, _encoding(path), "replace") as text:
            for line in text:
                lines.append(line)
                if (size := size + len(line)) > BLOCK_CHARACTERS:
                    yield lines
                    count, size, lines = count + len(lines), 0, []
    except EOFError:
        yield lines
        warn(f"the compressed file is cut short; using its first {count + len(lines):,} lines", file=path)
        return
    except _DAMAGED as error:
        raise InputError(f"{path}: can't be read past line {count + len(lines):,}: {brief(error)}") from error
    yield lines


def trimmed(line: str) -> str:
    """Strip the newline, and what joining files or a crash leaves: byte-order marks, zeros and Ctrl-Z."""
    return line.lstrip("\ufeff").rstrip("\n\0\x1a")


def text_lines(path: Path) -> Iterator[str]:
    return (line for block in line_blocks(path) for line in block)


def numbered_lines(path: Path) -> Iterator[Line]:
    """Yield each line with its number from 1, and with its newline if it has one."""
    for number, line in enumerate(text_lines(path), 1):
        yield number, trimmed(line) + "\n" * line.endswith("\n")


def to_number(field: str, decimal: str = ".") -> float | None:
    field = field.lower().translate(_SPELLINGS)
    if decimal == ",":
        if "." in field:
            return None
        field = field.replace(",", ".")
    return float(field) if _NUMBER.fullmatch(field) else None
