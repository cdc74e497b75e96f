"""Weights as they are found, input by input."""

from dataclasses import dataclass, field

import numpy as np

from ..frames import UNWEIGHTED, FrameStore, WindowFrames


@dataclass
class FoundWeights:
    """The other fields are as in `Weights`."""

    formula: str = ""
    problems: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    progress: FrameStore | None = None
    windows: WindowFrames | None = None
    is_connected: bool = True
    needs_crossings: bool = False
    _logs: FrameStore = field(default_factory=lambda: FrameStore((), np.float64))
    _stretches: list[tuple[int, int, int]] = field(
        default_factory=list
    )  # first frame, place in `_logs`, size

    def add(self, places: np.ndarray, logs: np.ndarray) -> None:
        """ln w of the frames at these places in the data."""
        edges = [0, *(1 + np.flatnonzero(np.diff(places) != 1)).tolist(), len(places)]
        self._stretches += [(int(places[a]), len(self._logs) + a, b - a) for a, b in zip(edges, edges[1:])]
        for start in range(0, len(logs), self._logs.chunk_frames):
            self._logs.append(logs[start : start + self._logs.chunk_frames])

    def logs(self, n_frames: int) -> FrameStore:
        """In the order of the frames. Those after the last that was added have no weight."""
        result = FrameStore((), np.float64)
        for _, place, size in sorted(self._stretches):
            for start in range(place, place + size, result.chunk_frames):
                result.append(self._logs[start : min(start + result.chunk_frames, place + size)])
        while len(result) < n_frames:
            result.append(np.full(min(result.chunk_frames, n_frames - len(result)), UNWEIGHTED))
        return result
