"""The lengths of the runs in one concatenated file."""

import numbers
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._common.errors import InputError
from ..sources import Lengths, check_readable, numbered_lines, to_number

_LISTED = re.compile(r"[\d,\s]+")


@dataclass(frozen=True)
class RunLengths:
    """One length by itself is that of every run."""

    each: tuple[int, ...]

    @classmethod
    def parse(cls, lengths: Lengths) -> "RunLengths":
        if isinstance(lengths, str) and _LISTED.fullmatch(lengths) and not os.path.isfile(lengths):
            values = [int(word) for word in lengths.replace(",", " ").split()]
        elif isinstance(lengths, str | os.PathLike):
            values = _from_file(Path(lengths).expanduser())
        else:
            values = np.ravel(np.asarray(lengths)).tolist()
        if not values or not all(isinstance(n, numbers.Real) and n >= 1 and n % 1 == 0 for n in values):
            raise InputError(f"--lengths: expected whole numbers from 1, or a file of them; got {lengths!r}")
        return cls(tuple(map(int, values)))

    def starts(self, name: str, count: int) -> np.ndarray:
        """The frames that begin a run, but for the first."""
        if len(self.each) == 1:
            if count % self.each[0]:
                raise InputError(f"{name}: its {count:,} frames don't make whole runs of {self.each[0]:,}")
            return np.arange(self.each[0], count, self.each[0])
        if sum(self.each) != count:
            hint = "; give each run's length, not where it ends" if self.each[-1] == count else ""
            raise InputError(
                f"{name}: has {count:,} frames, but --lengths adds up to {sum(self.each):,}{hint}"
            )
        return np.cumsum(self.each[:-1])


def _from_file(path: Path) -> list[int]:
    check_readable(path)
    values = []
    for number, line in numbered_lines(path):
        for word in re.findall(r'[^\s;"]+', line.partition("#")[0].strip().rstrip(",")):
            value = to_number(word)
            if value is None or value < 1 or not value.is_integer():
                raise InputError(
                    f"{path}: line {number}: expected a run's number of frames; got {word[:40]!r}"
                )
            values.append(int(value))
    return values
