"""Short runs that start from frames of one another, as in adaptive sampling."""

from pathlib import Path

import numpy as np

from ..frames import Trajectories

EXPLORATION_FILE = "explore.json"  # it lies two folders above each run
_FEWEST_RUNS, _SHORT = 20, 100  # runs; frames
_MOST_FRAMES, _MOST_NUMBERS = 2**22, 30
_BY_CHANCE = 0.1  # if more of the other frames repeat, as labels do, a repeated start proves nothing


def is_explored(data: Trajectories) -> bool:
    """Whether any run is from a folder of `deepgenmsm explore`."""
    folders = {Path(name).parent for name in data.file_lengths}
    return any(
        (runs := folder.absolute().parent).name == "runs" and (runs.parent / EXPLORATION_FILE).is_file()
        for folder in folders
    )


def restarts_in_words(data: Trajectories) -> str | None:
    if not (is_explored(data) or _start_inside_others(data)):
        return None
    return (
        f"{data.names[0]}: these short runs were restarted from chosen frames, so they cross barriers more "
        "often than plain runs would. Fit them with --adaptive."
    )


def _start_inside_others(data: Trajectories) -> bool:
    if len(data) < _FEWEST_RUNS or np.median(data.lengths) > _SHORT or len(data.frames) > _MOST_FRAMES:
        return False
    keys = data.frames.map(_keys)[:]
    inner = np.delete(keys, np.append(data.starts, data.starts + data.lengths - 1))
    distinct = np.unique(inner)
    return len(distinct) > (1 - _BY_CHANCE) * len(inner) and np.isin(keys[data.starts], distinct).mean() > 0.5


def _keys(frames: np.ndarray) -> np.ndarray:
    """A hash of each frame."""
    bits = frames.reshape(len(frames), -1)[:, :_MOST_NUMBERS].astype(np.float32).view(np.uint32)
    factors = np.random.default_rng(0).integers(2**63, size=bits.shape[1], dtype=np.uint64)
    return bits.astype(np.uint64) @ (2 * factors + 1)
