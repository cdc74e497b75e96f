"""Everything that is learned from a set of trajectories without training, each thing once."""

import tensorflow as tf

from .._common.tensorflow_tools import on_arrays
from .._coordinates import (
    Coordinates,
    Features,
    TorsionsAndContacts,
    candidate_features,
    learn_coordinates,
    learn_features,
)
from .._io import SetAside, Trajectories
from .._markov import FineMSM, FrameSubset, SubsetFeatures, thinning

_PROCESSES = 12  # that a fine MSM looks for, at least
_BETTER = 1.05  # how much higher wider features must score to be chosen


class PreparedData:
    """Features go by the names of `--features`. A `shift` is a lag in kept frames of the data."""

    def __init__(self, data: Trajectories, seed: int = 0) -> None:
        self.data, self.seed = data, seed
        self.candidates = candidate_features(data.topology)
        self._layers: dict[str, Features] = {}
        self._spaces: dict[tuple[str, str], Coordinates] = {}
        self._series: dict[tuple[str, int], SubsetFeatures] = {}
        self._fine_msms: dict[tuple[str, int, int], FineMSM] = {}
        self._scores: dict[int, dict[str, float]] = {}

    def layer(self, features: str) -> Features:
        if features not in self._layers:
            if features == "both" and self.data.topology is not None:
                self._layers[features] = TorsionsAndContacts.of(
                    self.layer("torsions"), self.layer("contacts")
                )
            else:
                self._layers[features] = learn_features(self.data, features)
        return self._layers[features]

    def space(self, coordinates: str, aside: SetAside | None = None) -> Coordinates:
        if (key := (coordinates, repr(aside))) not in self._spaces:
            self._spaces[key] = learn_coordinates(self.data, coordinates, aside)
        return self._spaces[key]

    def step(self, shift: int | None = None) -> int:
        """One frame in how many the fine MSM looks at."""
        return thinning(self.data, self._width, shift)

    @property
    def _width(self) -> int:
        """Candidates are compared on the same frames, so the widest sets how many."""
        return self.layer(self.candidates[-1]).size

    def series(self, features: str, step: int, lag: int) -> SubsetFeatures:
        if (features, step) not in self._series:
            layer = self.layer(features)
            spec = tf.TensorSpec([None, *self.data.spec.shape], layer.frame_dtype)
            subset = FrameSubset.of(self.data, max(self._width, layer.size), step, lag)
            self._series = {key: old for key, old in self._series.items() if key[1] == step}
            self._series[features, step] = SubsetFeatures.read(
                self.data.frames, subset, on_arrays(layer, spec)
            )
        return self._series[features, step]

    def fine_msm(self, features: str, shift: int, n_states: int = 2, step: int | None = None) -> FineMSM:
        """The fine MSM at one lag."""
        processes = max(_PROCESSES, n_states + 1)
        if (key := (features, shift, processes)) not in self._fine_msms:
            step = step or self.step(shift)
            self._fine_msms = {k: old for k, old in self._fine_msms.items() if old.subset.step == step}
            self._fine_msms[key] = FineMSM(
                self.series(features, step, shift // step), shift // step, processes, self.seed
            )
        return self._fine_msms[key]

    def scores(self, shift: int) -> dict[str, float]:
        """Each candidate's cross-validated score."""
        if shift not in self._scores:
            self._scores[shift] = {name: self.fine_msm(name, shift).score for name in self.candidates}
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
