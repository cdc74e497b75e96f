"""Stretches of frames that a generator was not shown, so that its frames can be judged fairly."""

import hashlib
from dataclasses import dataclass

import numpy as np

from .trajectories import Trajectories


@dataclass(frozen=True)
class SetAside:
    """`stretches` are [start, stop) in the data whose `digest` is given."""

    stretches: list[list[int]]
    digest: str

    def holds(self, frames: np.ndarray) -> np.ndarray:
        """Whether each of these frame numbers is set aside."""
        return np.searchsorted(np.ravel(self.stretches), frames, side="right") % 2 == 1

    def is_from(self, data: Trajectories) -> bool:
        return self.digest == digest(data)

    def parts(self, data: Trajectories, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `count` of the frames that were shown, and of those that were not. See `sample`."""
        edges = np.concatenate([[0], np.ravel(self.stretches), [len(data.frames)]])
        shown, aside = (data.sample(count, edges[k:-1:2], edges[k + 1 :: 2]) for k in (0, 1))
        return shown, aside


def digest(data: Trajectories) -> str:
    layout = repr((data.lengths, data.stride, data.spec.periodic, *data.gaps)).encode()
    given = None if data.weights is None or data.weights.is_adaptive else data.weights
    weights = b"" if given is None else given.logs.sample(1024).tobytes()
    return hashlib.sha256(layout + data.frames.sample(1024).tobytes() + weights).hexdigest()
