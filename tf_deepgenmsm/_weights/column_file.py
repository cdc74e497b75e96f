"""Some columns of a file that goes with the frames, such as a COLVAR, and kT in its unit of energy."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._common.errors import InputError, require_choice, require_positive, silenced
from .._common.time_units import converted
from .._data import FrameStore
from .._io.runs import COUNTED
from .._io.sources import Items, Table, listing
from .._io.tables import open_tables

KILOJOULES = {"kJ/mol": 1.0, "kcal/mol": 4.184}
_GAS_CONSTANT = 8.314462618e-3  # kJ/(mol K)


@dataclass(frozen=True)
class Thermal:
    """A temperature in K, and the unit of energy, which is None if the user left it open."""

    temperature: float
    stated_unit: str | None = None

    def __post_init__(self) -> None:
        require_positive("--temperature", self.temperature, "K")
        require_choice("--energy-unit", self.unit, KILOJOULES)

    @property
    def unit(self) -> str:
        return self.stated_unit or "kJ/mol"

    @property
    def kT(self) -> float:
        return _GAS_CONSTANT * self.temperature / KILOJOULES[self.unit]

    def as_in(self, files: list["ColumnFile"]) -> "Thermal":
        """Take the unit that the files state, if they do."""
        unit = self.stated_unit
        for file in files:
            if file.energy_unit and file.energy_unit != (unit := unit or file.energy_unit):
                raise InputError(
                    f"{file.name}: its bias is in {file.energy_unit}, but --energy-unit or another file says "
                    f"{unit}"
                )
        return replace(self, stated_unit=unit)


@dataclass(frozen=True, eq=False)
class ColumnFile:
    """The wanted columns of one table, in memory.

    Attributes:
        columns: by name. One without a name goes by its number.
        variables: the names of those that describe the system, and not a bias.
        periods: of the variables that the file calls periodic.
        times: in ps, if the file has a unit.
        walkers: each row's, if a column numbers them.
        settings: what the SET lines say, if the file is PLUMED's.
        energy_unit: of its biases, if the file states one.
    """

    name: str
    columns: dict[str, np.ndarray]
    variables: list[str]
    periods: dict[str, float]
    times: np.ndarray | None
    walkers: np.ndarray | None = None
    settings: dict[str, str] | None = None
    energy_unit: str | None = None

    @classmethod
    def of(cls, table: Table, picked: Iterable[int]) -> "ColumnFile":
        picked, names = list(dict.fromkeys(picked)), table.names
        if not picked:
            raise InputError(f"{table.name}: has no column of values, only {listing(names)}")
        read = picked if table.series is None else [*picked, table.series]
        stores, clock = [FrameStore((), np.float64) for _ in read], FrameStore((), np.float64)
        with silenced():
            for chunk in table.read(read):
                for store, values in zip(stores, chunk.frames.T):
                    store.append(values)
                if chunk.times is not None and table.time_unit != COUNTED:
                    clock.append(chunk.times * converted(1.0, table.time_unit, "ps"))
        if not len(stores[0]):
            raise InputError(f"{table.name}: holds no rows")
        return cls(
            table.name,
            {names[column]: store[:] for column, store in zip(picked, stores)},
            [names[column] for column in picked if column in table.features],
            {names[column]: high - low for column, (low, high) in table.ranges.items()},
            clock[:] if len(clock) else None,
            None if table.series is None else stores[-1][:],
            table.settings,
        )

    @classmethod
    def of_lone_column(cls, table: Table, name: re.Pattern[str], option: str, examples: str) -> "ColumnFile":
        """Read its only column, or that with such a `name`. It is no variable that follows the frames."""
        picked = [k for k, each in enumerate(table.names) if name.fullmatch(each)] or table.features[:3]
        file = cls.of(table, picked) if picked else None
        if file is not None and table.columns is None:
            file = file.with_leading_time()
        if file is None or len(file.columns) != 1:
            raise InputError(
                f"{table.name}: {option} needs one column, or one named {examples}; it has "
                f"{listing(table.names)}"
            )
        return replace(file, variables=[])

    def stacked(self, names: Iterable[str], rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.column_stack([self.columns[name][rows] for name in names])

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def rows(self, numbers: np.ndarray | slice) -> "ColumnFile":
        columns = {name: values[numbers] for name, values in self.columns.items()}
        times = None if self.times is None else self.times[numbers]
        return replace(self, columns=columns, times=times, walkers=None)

    def spanning(self, rows: np.ndarray) -> "ColumnFile":
        """Keep the stretch from the first of these rows to the last. A row of -1 is none."""
        span = slice(rows.min(where=rows >= 0, initial=len(self)), rows.max(initial=-1) + 1)
        return replace(self.rows(span), walkers=None if self.walkers is None else self.walkers[span])

    def with_leading_time(self) -> "ColumnFile":
        """Take the first of several columns as the time if it rises, for a file without a header."""
        (name, values), *others = self.columns.items()
        if self.times is not None or not others or not (np.diff(values) > 0).all():
            return self
        variables = [each for each in self.variables if each != name]
        return replace(self, columns=dict(others), variables=variables, times=values)

    def by_walker(self) -> list["ColumnFile"]:
        """Split it into walkers, which have numbers or else take turns, with one row each at every time."""
        walkers = self.walkers
        if walkers is None and self.times is not None:
            width = int(np.argmax(self.times != self.times[0]))
            if width > 1 and (np.repeat(self.times[::width], width)[: len(self)] == self.times).all():
                walkers = np.arange(len(self)) % width
        if walkers is None or not np.ptp(walkers):
            return [self]
        return [
            replace(self.rows(np.flatnonzero(walkers == walker)), name=f"{self.name} (walker {walker:g})")
            for walker in np.unique(walkers)
        ]

    def followed_by(self, other: "ColumnFile") -> "ColumnFile":
        if list(self.columns) != list(other.columns) or (self.times is None) != (other.times is None):
            raise InputError(f"{other.name}: has other columns than {self.name}, so it can't continue it")
        columns = {name: np.append(values, other.columns[name]) for name, values in self.columns.items()}
        times = None if self.times is None or other.times is None else np.append(self.times, other.times)
        return replace(self, name=f"{self.name} and {other.name}", columns=columns, times=times)


def tables_of(items: Items) -> Iterator[Table]:
    """Open the tables without warnings. Each must be read before the next is asked for."""
    for name, item in items:
        tables = open_tables(name, item, doubtful=False)
        while True:
            with silenced():
                table = next(tables, None)
            if table is None:
                break
            yield table
