"""`PreparedData` for a comparison: of all systems together, and of each with the features that they share."""

from dataclasses import replace

import numpy as np

from .._coordinates import Features
from .._io import Focus, FrameStore, PooledRuns, Trajectories
from .._markov import FineMSM, FrameSubset, PooledMSM, SubsetFeatures
from .prepared_data import PreparedData

_EXAMPLES = 100_000  # frames


class PooledData(PreparedData):
    """Each system has an equal say in the features, and in the fine MSM."""

    def __init__(self, pooled: PooledRuns, seed: int, focus: Focus) -> None:
        super().__init__(pooled.data, seed, focus)
        self.pooled = pooled

    @property
    def _examples(self) -> Trajectories:
        if self.data.spec.categories:  # their codes are learned from pairs
            return self.data
        frames = FrameStore(self.data.frames.shape, self.data.frames.dtype)
        frames.append(self.pooled.sample(_EXAMPLES))
        return replace(self.data, frames=frames, lengths=(len(frames),), gaps=(), weights=None)

    def _subset(self, width: int, step: int, lag: int) -> FrameSubset:
        return FrameSubset.of(self.data, width, step, lag, self.pooled.system_of_run)

    def _new_fine_msm(self, series: SubsetFeatures, lag: int, processes: int) -> FineMSM:
        runs = np.searchsorted(self.data.timeline.spans[0], series.subset.starts, side="right") - 1
        timed = np.flatnonzero(self.pooled.is_timed).tolist()
        return PooledMSM(series, lag, processes, self.seed, self.pooled.system_of_run[runs], timed)


class SystemData(PreparedData):
    """One system, whose features are given: the shared ones, as `layer` takes them from its own frames."""

    def __init__(self, data: Trajectories, seed: int, focus: Focus, features: str, layer: Features) -> None:
        super().__init__(data, seed, focus)
        self.candidates, self._layer = [features], layer

    def layer(self, features: str) -> Features:
        return self._layer
