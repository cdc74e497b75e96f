"""What the shared states and processes are, from frames of all the systems."""

from collections.abc import Mapping

import numpy as np

from ..._io import Focus, SharedParts
from .._explanation import Describer, Feature, StratifiedSample, descriptors_of

_APART = 0.25  # the score of a quantity that is in its range in about 90% of one system, and 35% of another


class SharedSample:
    """The shared atoms or columns of each system's sample. All systems weigh the same."""

    def __init__(self, samples: Mapping[str, StratifiedSample], shared: SharedParts, focus: Focus) -> None:
        every, frames, states, weights = len(samples), [], [], []
        for name, sample in samples.items():
            some = sample.frames[::every]
            frames.append(some if shared.spec.topology is None else some[:, shared.places[name]])
            states.append(sample.states[::every])
            weights.append(sample.weights[::every] / sample.weights[::every].sum())
        self._systems = np.repeat(list(samples), list(map(len, states)))
        self._states, self._weights = np.concatenate(states), np.concatenate(weights)
        self._describer = Describer(descriptors_of(np.concatenate(frames), shared.spec, focus, self._states))

    def _weights_in(self, states: list[int]) -> np.ndarray:
        return self._weights * np.isin(self._states, states)

    def of_state(self, state: int) -> list[Feature]:
        own = self._weights_in([state])
        return self._describer.marking(own, self._weights - own)

    def of_process(self, source: list[int], target: list[int]) -> list[Feature]:
        return self._describer.changing(self._weights_in(target), self._weights_in(source))

    def within_states(self, reference: str, system: str) -> Feature | None:
        """What sets a system far apart from another even if their states are given the same populations."""
        weights = [self._weights * (self._systems == name) for name in (system, reference)]
        totals = np.array([np.bincount(self._states, own) for own in weights])
        scales = totals.min(0) / np.maximum(totals, 1e-300)
        own, other = (each * scale[self._states] for each, scale in zip(weights, scales))
        return next((each for each in self._describer.marking(own, other)[:1] if each.score >= _APART), None)

    def parts_of(self, features: list[Feature]) -> list[str]:
        names = self._describer.descriptors.parts
        return list(dict.fromkeys(names[part] for feature in features for part in feature.parts))
