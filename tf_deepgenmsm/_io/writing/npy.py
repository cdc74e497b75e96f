"""Streams frames into a .npy file."""

import math
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from ..frames import CHUNK_BYTES

_HEADER_BYTES = 128  # fixed, so that the shape can be written last


def _header(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    text = repr({"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))})
    room = _HEADER_BYTES - 10
    return np.lib.format.magic(1, 0) + struct.pack("<H", room) + text.ljust(room - 1).encode() + b"\n"


def _close_gaps(file: IO[bytes], runs: int, planned: int, written: int) -> None:
    """Runs laid out `planned` bytes apart hold only `written` bytes each: move them together."""
    for run in range(1, runs):
        for start in range(0, written, CHUNK_BYTES):
            file.seek(_HEADER_BYTES + run * planned + start)
            block = file.read(min(CHUNK_BYTES, written - start))
            file.seek(_HEADER_BYTES + run * written + start)
            file.write(block)
    file.truncate(_HEADER_BYTES + runs * written)


def write_npy(
    path: Path, chunks: Iterable[np.ndarray], frame: tuple[int, ...], steps: int, runs: int | None
) -> None:
    """Write chunks [R, n, *frame]. If they end before `steps`, the array is that much shorter."""
    dtype, done = np.dtype(np.float32), 0
    with open(path, "wb+") as file:
        for chunk in chunks:
            dtype = dtype if done else chunk.dtype
            size = math.prod(frame) * dtype.itemsize
            for run, frames in enumerate(chunk):
                file.seek(_HEADER_BYTES + (run * steps + done) * size)
                file.write(np.ascontiguousarray(frames, dtype).data)
            done += chunk.shape[1]
        if 0 < done < steps:
            _close_gaps(file, runs or 1, steps * size, done * size)
        file.seek(0)
        file.write(_header(dtype, (done, *frame) if runs is None else (runs, done, *frame)))
