"""Everything that is learned from trajectories without training, each thing once."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import tensorflow as tf

from .._common.tensorflow_tools import on_arrays
from .._common.threads import two_at_a_time
from .._coordinates import (
    Coordinates,
    Features,
    ShapeAndLigand,
    TorsionsAndContacts,
    candidate_features,
    learn_coordinates,
    learn_features,
    learn_ligand_features,
)
from .._data import UNWEIGHTED, Focus, FrameSpec, FrameStore, SetAside, Trajectories, Weights
from .._markov import Basins, FrameSubset, MicrostateMSM, PooledMSM, SubsetFeatures, thinning
from .._systems import PooledRuns
from .choices import Hyperparameters

_PROCESSES = 12  # that a microstate MSM looks for, at least
_BETTER = 1.05  # how much higher wider features must score to be chosen
_EXAMPLES = 100_000  # frames


class PreparedData:
    """Features go by the names of `--features`. A `shift` is a lag in kept frames of the data."""

    pool_size: int | None = None  # how many frames a resampling model keeps, if not the usual number

    def __init__(self, data: Trajectories, seed: int = 0, focus: Focus | None = None) -> None:
        self.data, self.seed, self.focus = data, seed, focus or Focus()
        self.candidates = candidate_features(data.topology, self.focus)
        self._shape_layers: dict[str, Features] = {}
        self._layers: dict[str, Features] = {}
        self._spaces: dict[tuple[str, str], Coordinates] = {}
        self._series: dict[tuple[str, int], SubsetFeatures] = {}
        self._msms: dict[tuple[str, int, int], MicrostateMSM] = {}
        self._scores: dict[int, dict[str, float]] = {}
        self._basins: Basins | None = None

    @property
    def _examples(self) -> Trajectories:
        """The frames from which the features are learned."""
        return self.data

    def layer(self, features: str) -> Features:
        """From frames to the input of χ and γ."""
        if self.focus.ligand is None:
            return self._shape_layer(features)
        if self.focus.atoms is None and features == "contacts":
            return self._ligand_layer
        if features not in self._layers:
            self._layers[features] = ShapeAndLigand.of(self._shape_layer(features), self._ligand_layer)
        return self._layers[features]

    def adopt(self, features: str, layer: Features) -> None:
        """Take the `layer` that a fit learned from these same data, so as not to learn it again."""
        (self._shape_layers if self.focus.ligand is None else self._layers).setdefault(features, layer)

    def _shape_layer(self, features: str) -> Features:
        if features not in self._shape_layers:
            if features == "both" and self.data.topology is not None:
                parts = self._shape_layer("torsions"), self._shape_layer("contacts")
                self._shape_layers[features] = TorsionsAndContacts.of(*parts)
            else:
                self._shape_layers[features] = learn_features(self._examples, features, self.focus)
        return self._shape_layers[features]

    @cached_property
    def _ligand_layer(self) -> Features:
        return learn_ligand_features(self._examples, self.focus)

    def features_of(self, features: str) -> Callable[[np.ndarray], np.ndarray]:
        """`layer`, on arrays."""
        layer = self.layer(features)
        return on_arrays(layer, tf.TensorSpec([None, *self.data.spec.shape], layer.frame_dtype))

    def space(self, coordinates: str, aside: SetAside | None = None) -> Coordinates:
        if (key := (coordinates, repr(aside))) not in self._spaces:
            self._spaces[key] = learn_coordinates(self.data, coordinates, aside)
        return self._spaces[key]

    def step(self, shift: int | None = None) -> int:
        """One frame in how many the microstate MSM looks at."""
        return thinning(self.data, self._width, shift)

    @property
    def _width(self) -> int:
        """Candidates are compared on the same frames, so the widest sets how many."""
        return self.layer(self.candidates[-1]).size

    def series(self, features: str, step: int, lag: int) -> SubsetFeatures:
        if (features, step) not in self._series:
            layer = self.layer(features)
            subset = self._subset(max(self._width, layer.size), step, lag)
            self._series = {key: old for key, old in self._series.items() if key[1] == step}
            series = SubsetFeatures.read(self.data.frames, subset, self.features_of(features))
            touching = self._touching(subset)
            self._series[features, step] = replace(series, resolution=layer.resolution, touching=touching)
        return self._series[features, step]

    def _subset(self, width: int, step: int, lag: int) -> FrameSubset:
        return FrameSubset.of(self.data, width, step, lag)

    def _touching(self, subset: FrameSubset) -> np.ndarray | None:
        if (ligand := self.focus.ligand) is None:
            return None
        frames = self.data.frames
        chunks = subset.own_chunks(frames, frames.chunk_frames)
        own = [gaps.min(1) for gaps in two_at_a_time(ligand.gaps, chunks)]
        least = frames.workers.joined(np.concatenate([np.zeros(0, np.float32), *own]))
        return least < ligand.contact if np.isinf(least).any() else None  # else no frame has it free

    def msm_for(self, chosen: Hyperparameters) -> MicrostateMSM:
        """Return the microstate MSM with the chosen features, at the chosen lag."""
        return self.microstate_msm(chosen.features, chosen.lag // self.data.stride, chosen.n_states)

    def microstate_msm(
        self, features: str, shift: int, n_states: int = 2, step: int | None = None
    ) -> MicrostateMSM:
        """The microstate MSM at one lag."""
        processes = max(_PROCESSES, n_states + 1)
        if (key := (features, shift, processes)) not in self._msms:
            step = step or self.step(shift)
            self._msms = {k: old for k, old in self._msms.items() if old.subset.step == step}
            series = self.series(features, step, shift // step)
            self._msms[key] = self._new_msm(series, shift // step, processes)
        return self._msms[key]

    def _new_msm(self, series: SubsetFeatures, lag: int, processes: int) -> MicrostateMSM:
        return MicrostateMSM(series, lag, processes, self.seed)

    def basins(self, features: str, n_states: int = 2) -> Basins:
        """Of weighted data, from the jumps between the nearest frames that the microstate MSM has."""
        assert self.data.weights is not None
        msm = self.microstate_msm(features, self.step(), n_states)
        if self._basins is None or self._basins.microstate_msm is not msm:
            self._basins = Basins(msm, self.data.weights[msm.subset.frames])
        return self._basins

    def scores(self, shift: int) -> dict[str, float]:
        """Each candidate's cross-validated score."""
        if shift not in self._scores:
            self._scores[shift] = {name: self.microstate_msm(name, shift).score for name in self.candidates}
        return self._scores[shift]

    def resolve(self, features: str, shift: int) -> str:
        """`features` itself or, for "auto", the simplest candidate that no other clearly beats."""
        if features != "auto":
            return features
        best, *wider = self.candidates
        for name in wider:
            if self.scores(shift)[name] > _BETTER * self.scores(shift)[best]:
                best = name
        return best


class PooledData(PreparedData):
    """Each system has an equal say in the features, and in the microstate MSM."""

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

    def _new_msm(self, series: SubsetFeatures, lag: int, processes: int) -> MicrostateMSM:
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


class PreparedPairs(PreparedData):
    """The features x and y of loose pairs, as Keras's batches give them. Each is a run of two frames."""

    def __init__(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, n_states: int, seed: int) -> None:
        frames, logs = FrameStore(x.shape[1:]), FrameStore((), np.float64)
        frames.append(np.stack([x, y], 1).reshape(-1, x.shape[1]))
        logs.append(np.column_stack([np.log(weights), np.full(len(x), UNWEIGHTED)]).ravel())
        runs = Trajectories(frames, (2,) * len(x), ("dataset",) * len(x), FrameSpec(frames.shape))
        super().__init__(replace(runs, weights=Weights(logs)) if np.ptp(weights) else runs, seed)
        series = SubsetFeatures.read(frames, FrameSubset.of_all(runs), lambda features: features)
        self._msm = MicrostateMSM(series, 1, n_states, seed)

    def step(self, shift: int | None = None) -> int:
        return 1

    def microstate_msm(
        self, features: str, shift: int, n_states: int = 2, step: int | None = None
    ) -> MicrostateMSM:
        return self._msm
