"""What an engine is given, and what it gives back."""

from typing import NamedTuple, Protocol

import numpy as np


class Snapshot(NamedTuple):
    """All that a run goes on from. Without `velocities`, new ones are drawn."""

    positions: np.ndarray
    box: np.ndarray | None = None
    velocities: np.ndarray | None = None


class Piece(NamedTuple):
    """The frames that follow a start, and the state after the last."""

    frames: np.ndarray
    boxes: np.ndarray | None
    end: Snapshot


class Engine(Protocol):
    def advance(self, start: Snapshot, frames: int, seed: int) -> Piece:
        """It may give fewer frames, so that a long run is saved as it goes, or more."""


class BlownUp(RuntimeError):
    """The dynamics failed from one start. Other starts may do."""
