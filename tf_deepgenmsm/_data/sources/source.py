"""What each format's reader hands to `read_trajectories`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._errors import InputError, warn

MAX_COLUMNS = 1_000_000


class Chunk(NamedTuple):
    """Consecutive frames of one source.

    Attributes:
        times: a stamp for each frame, in the precision that the file has.
        boxes: [n, 3, 3] box vectors as rows, in nm.
        lines: the line of each frame, in a text file.
        restart: the file says that a new run begins with this chunk.
    """

    frames: np.ndarray
    times: np.ndarray | None = None
    boxes: np.ndarray | None = None
    lines: Sequence[int] | None = None
    restart: bool = False


@dataclass
class Table:
    """One run of features, before columns are picked.

    Attributes:
        width: all the columns, those in `reserved` included.
        read: yields the chunks of the given columns.
        reserved: column -> what it holds, for those that are never features.
        ranges: column -> (low, high), where the file says that it is periodic.
        clock: the column that gives the chunks' times.
        time_unit: the unit of the chunks' times.
        unit_assumed: the file states no unit, and `time_unit` is its format's default.
    """

    name: str
    width: int
    read: Callable[[list[int]], Iterator[Chunk]]
    columns: tuple[str, ...] | None = None
    reserved: dict[int, str] = field(default_factory=dict)
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    clock: int | None = None
    time_unit: str = "ps"
    unit_assumed: bool = False

    @property
    def features(self) -> list[int]:
        return [k for k in range(self.width) if k not in self.reserved]


def drop_last_frame(name: object, whole: int) -> None:
    if not whole:
        raise InputError(f"{name}: is cut short within its first frame")
    warn(f"{name}: frame {whole}, the last, is cut short and was dropped")


def brief(error: BaseException) -> str:
    """A library's complaint, cut to fit in a one-line message."""
    text = getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 120 else text[:117] + "..."


def listing(items: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(str, items[:most])) + (", ..." if len(items) > most else "")
