"""The processes that run one fit together. All of them make the same calls, in the same order."""

from typing import TypeVar

import numpy as np

OUT_OF_STEP = (
    "the workers are out of step; give all of them the same command, files and version of this package"
)

Value = TypeVar("Value")


class Workers:
    """This process alone. A subclass has others to `exchange` with."""

    rank, count = 0, 1

    def exchange(self, own: Value) -> list[Value]:
        """Every worker's value, by rank."""
        return [own]

    def sum(self, own: np.ndarray) -> np.ndarray:
        return own if self.count == 1 else np.sum(self.exchange(own), 0)

    def max(self, own: np.ndarray) -> np.ndarray:
        return np.max(self.exchange(own), 0)

    def joined(self, own: np.ndarray) -> np.ndarray:
        return own if self.count == 1 else np.concatenate(self.exchange(own))

    def chiefs(self, own: Value) -> Value:
        """The first worker's value. Unlike processors round differently, and all must decide alike."""
        return self.exchange([own] if self.rank == 0 else [])[0][0]


ALONE = Workers()
