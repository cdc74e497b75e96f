"""WESTPA's west.h5: the progress coordinate of each segment, joined by parent, with its weight.

A segment continues its parent's run if it is the first child. Any other child begins a run of its own, at
its parent's last frame, which has no weight there. Every iteration counts alike.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._common.errors import InputError
from .._common.findings import Finding
from .._data import UNWEIGHTED, FrameStore, Trajectories, Weights
from .._io.runs import TimeStep, Window
from .._io.sources import Item, brief, is_hdf5
from .matching import frames_by_input, in_frame_order

_RECYCLED, _COMPLETE = 3, 2  # an endpoint_type, and a status
_ANCESTORS = Finding.note(
    "weights.shared_ancestors",
    "Walkers share their ancestors, so the intervals may be too narrow. Compare with a second run.",
)


def is_westpa(item: Item) -> bool:
    if not (isinstance(item, Path) and is_hdf5(item)):
        return False
    import h5py

    try:
        with h5py.File(item, "r") as file:
            return "iterations" in file and ("west_file_format_version" in file.attrs or "summary" in file)
    except OSError:
        return False  # the reader of arrays says what is wrong


@dataclass(frozen=True, eq=False)
class WeightedEnsemble:
    """WESTPA's runs, end to end. `ticks` count the frames since the first iteration began."""

    frames: np.ndarray
    lengths: np.ndarray
    logs: np.ndarray
    ticks: np.ndarray
    segments: int
    iterations: int
    recycled: int

    @classmethod
    def read(cls, path: Path) -> "WeightedEnsemble":
        import h5py

        try:
            with h5py.File(path, "r") as file:
                iterations = [_iteration(path, *each) for each in sorted(file["iterations"].items())]
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"{path}: can't be read as a WESTPA file: {brief(error)}") from error
        for index, _ in iterations[::-1]:
            if "status" not in (index.dtype.names or ()) or (index["status"] == _COMPLETE).all():
                break
            iterations.pop()  # WESTPA sets up the next iteration before it stops
        if not iterations:
            raise InputError(f"{path}: holds no finished iteration")
        return cls._joined(path, iterations)

    @classmethod
    def _joined(cls, path: Path, iterations: list[tuple[np.ndarray, np.ndarray]]) -> "WeightedEnsemble":
        parts, run_of_parent, n_runs, tick = [], np.zeros(0, int), 0, 0
        for number, (index, pcoord) in enumerate(iterations, 1):
            parents, points = index["parent_id"] if number > 1 else np.full(len(index), -1), pcoord.shape[1]
            if parents.max() >= len(run_of_parent) or not (index["weight"] >= 0).all():
                raise InputError(
                    f"{path}: iteration {number} has a parent that doesn't exist, or a weight below 0"
                )
            continues = np.zeros(len(index), bool)
            continues[np.unique(parents, return_index=True)[1]] = True
            continues &= parents >= 0
            runs = n_runs + np.cumsum(~continues) - 1
            runs[continues] = run_of_parent[parents[continues]]
            segment, point = np.nonzero(~continues[:, None] | (np.arange(points) > 0))
            with np.errstate(divide="ignore"):
                logs = np.where(point > 0, np.log(index["weight"][segment] / (points - 1)), UNWEIGHTED)
            parts.append((runs[segment], pcoord[segment, point], logs, tick + point))
            run_of_parent, n_runs, tick = runs, n_runs + int(np.sum(~continues)), tick + points - 1
        runs, frames, logs, ticks = map(np.concatenate, zip(*parts))
        order, index = np.argsort(runs, kind="stable"), np.concatenate([index for index, _ in iterations])
        has_endpoints = "endpoint_type" in (index.dtype.names or ())
        recycled = int(np.sum(index["endpoint_type"] == _RECYCLED)) if has_endpoints else 0
        lengths = np.bincount(runs)
        return cls(frames[order], lengths, logs[order], ticks[order], len(index), len(iterations), recycled)

    def weights_of(self, data: Trajectories, window: Window | None) -> Weights:
        """Weigh these frames once they are read. The window counts from the first iteration."""
        (kept,) = frames_by_input(data)
        first, end = (0, None) if window is None else window.ticks(TimeStep(data.dt, data.time_unit))
        ticks, last = self.ticks[kept.rows], min(self.ticks.max(), np.inf if end is None else end)
        size = f"{self.segments:,} segments in {self.iterations:,} iterations"
        formula = f"Weights: WESTPA's, of {size}, joined by parent."
        progress = FrameStore(()).extend([(ticks - first) / max(last - first + 1, 1)])
        is_inside = (first <= ticks) & (ticks <= last)
        logs = in_frame_order(data, [(kept, np.where(is_inside, self.logs[kept.rows], UNWEIGHTED))])
        findings: tuple[Finding, ...] = (_ANCESTORS,)
        if self.recycled:
            template = (
                "{walkers:,} walkers were recycled, so the weights are those of a steady state, not of "
                "equilibrium. Run WESTPA without a target state."
            )
            findings += (Finding.failed("weights.recycled", template, walkers=self.recycled),)
        return Weights(logs, formula=formula, findings=findings, progress=progress)


def _iteration(path: Path, name: str, group: Any) -> tuple[np.ndarray, np.ndarray]:
    index, pcoord = group["seg_index"][()], group["pcoord"][()]
    if pcoord.ndim != 3 or len(pcoord) != len(index) or pcoord.shape[1] < 2:
        raise InputError(f"{path}: {name} has {len(index)} segments, but a pcoord of shape {pcoord.shape}")
    return index, pcoord
