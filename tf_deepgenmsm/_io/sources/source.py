"""What each format's reader hands to `read_trajectories`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._common.errors import InputError, warn

MAX_COLUMNS = 1_000_000
Values = Sequence[float | None]  # of a column, with None for what is not a number


class Chunk(NamedTuple):
    """Consecutive frames of one source.

    Attributes:
        times: a stamp for each frame, in the precision that the file has.
        boxes: [n, 3, 3] box vectors as rows, in nm.
        lines: the line of each frame, in a text file.
        restart: the file's header came again before this chunk.
        series: a number for each frame, the same for those of one walker or run.
        time_unit: of `times`, in an MD file.
        biases: what in an MD file shows that its dynamics were tampered with.
        steps: the number of each frame's step of MD, in the formats that record it.
    """

    frames: np.ndarray
    times: np.ndarray | None = None
    boxes: np.ndarray | None = None
    lines: Sequence[int] | None = None
    restart: bool = False
    series: np.ndarray | None = None
    time_unit: str = "ps"
    biases: tuple[str, ...] = ()
    steps: np.ndarray | None = None

    def of_atoms(self, atoms: np.ndarray | None) -> "Chunk":
        """Keep only these atoms. None stands for all."""
        if atoms is None or np.array_equal(atoms, np.arange(self.frames.shape[1])):
            return self
        return self._replace(frames=self.frames.take(atoms, 1))


@dataclass(eq=False)
class Source:
    """One file or array, which can be read more than once.

    Attributes:
        label: names a column or atom.
        printed: the last decimal place of the stamps, if they were text.
        is_dated: its stamps are dates or times of day, in seconds.
    """

    name: str
    read: Callable[[], Iterator[Chunk]]
    label: Callable[[int], str]
    time_unit: str = "ps"
    printed: float = 0.0
    is_dated: bool = False

    def finished(self, chunk: Chunk, kept: np.ndarray, first: int) -> np.ndarray:
        """Return the `kept` frames, as they are to be stored, of a chunk that begins at frame `first`."""
        return chunk.frames if len(kept) == len(chunk.frames) else chunk.frames[kept]

    def reconsider(self) -> bool:
        """Tell, after one whole pass, whether `finished` would now give other frames."""
        return False

    def volume(self) -> float:
        """Return the mean volume of its boxes so far, in nm³."""
        return np.nan


@dataclass
class Table:
    """The rows of one source, before columns are picked.

    Attributes:
        width: all the columns, those in `reserved` included.
        read: yields the chunks of the given columns.
        first_values: those of a column's first rows, from which its role is judged.
        reserved: column -> what it holds, for those that are never features.
        unasked: the same, for those that are features only if the user names them.
        forces: the columns that are zero unless the run is biased.
        unsure: those of them that could be variables. They are, if the user names them.
        is_pulled: it is from a program that applies forces, but doesn't show them.
        series: the column that numbers the walkers or runs.
        labels: a column of words, which `read` gives as their places in `words`.
        printed: the last decimal place of the clock, in a text file.
        ranges: column -> (low, high), where the file says that it is periodic.
        settings: what the SET lines say, if the file is PLUMED's.
        clock: the column that gives the chunks' times.
        dates: the columns of dates and times of day that do so instead, added up. `clock` is the first.
        day_first: whether 01/02/2024 is in February, if the dates are written so and show it.
        time_unit: the unit of the chunks' times.
        unit_assumed: the file states no unit, and `time_unit` is its format's default.
    """

    name: str
    width: int
    read: Callable[[list[int]], Iterator[Chunk]]
    columns: tuple[str, ...] | None = None
    first_values: Callable[[int], Values] = lambda _: ()
    reserved: dict[int, str] = field(default_factory=dict)
    unasked: dict[int, str] = field(default_factory=dict)
    forces: list[int] = field(default_factory=list)
    unsure: set[int] = field(default_factory=set)
    is_pulled: bool = False
    series: int | None = None
    labels: int | None = None
    words: dict[str, int] = field(default_factory=dict)
    printed: float = 0.0
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    settings: dict[str, str] | None = None
    clock: int | None = None
    dates: list[int] = field(default_factory=list)
    day_first: bool | None = None
    time_unit: str = "ps"
    unit_assumed: bool = False

    @property
    def features(self) -> list[int]:
        return [k for k in range(self.width) if k not in self.reserved and k not in self.unasked]

    @property
    def stamps(self) -> list[int]:
        """The columns whose sum is a row's time."""
        return self.dates or ([] if self.clock is None else [self.clock])

    @property
    def names(self) -> list[str]:
        """The columns' names or, if they have none, their numbers."""
        return list(self.columns or map(str, range(self.width)))

    def names_of(self, picked: list[int]) -> tuple[str, ...] | None:
        return self.columns and tuple(self.columns[k] for k in picked)

    def label(self, column: int) -> str:
        return f"column {column}" + (f" ({self.columns[column]})" if self.columns else "")

    def code(self, word: str) -> int:
        return self.words.setdefault(word.strip().strip('"'), len(self.words))


def drop_last_frame(name: object, whole: int) -> None:
    if not whole:
        raise InputError(f"{name}: is cut short within its first frame")
    warn(f"frame {whole}, the last, is cut short and was dropped", file=name)


def brief(error: BaseException) -> str:
    """Cut a library's complaint to fit in a one-line message."""
    text = getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 120 else text[:117] + "..."


def listing(items: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(str, items[:most])) + (", ..." if len(items) > most else "")
