"""A refined model's weights, carried over to other states of the same runs, as a comparison has them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._common.errors import InputError
from ..._data import Trajectories
from ..._estimators import DEGREES, RefinedWeights
from ..._markov import likeliest_states, normalise_rows
from ..._models.internals import ModelInternals
from ..._models.loading import ModelLike, as_model


class Correction:
    """That of the system `name`, by a refined model of its runs."""

    def __init__(self, name: str, model: ModelLike, systems: Mapping[str, Trajectories]) -> None:
        if name not in systems:
            raise InputError(f"refined: {name!r} names no system")
        internals = as_model(model).internals
        if not internals.estimate.is_refined:
            raise InputError(f"system {name!r}: its model is not refined, and so has no weights to give")
        runs = internals.read(systems[name])
        if len(runs.frames) != len(systems[name].frames):
            raise InputError(f"system {name!r}: its model leaves states out. Refine one without --connected")
        assert isinstance(runs.weights, RefinedWeights)
        self._weights = runs.weights
        self._states = likeliest_states(internals.memberships(runs.frames))[:]

    def applied(self, model: ModelInternals, runs: Trajectories) -> Trajectories:
        """Weigh the `runs` for another, unrefined model of them.

        A new state has the errors of the old ones that it is made of, and those of how it cuts them.
        """
        m, known, w = model.chain.n_states, self._weights.covariance, self._weights[:]
        states = likeliest_states(model.memberships(runs.frames))[:]
        joint = np.zeros((m, len(known)))
        np.add.at(joint, (states, self._states), w)
        makeup = joint / (joint.sum(1, keepdims=True) + 1e-300)
        cut = np.eye(m)[states] - normalise_rows(joint.T)[self._states]
        influence = w[:, None] * cut / (joint.sum(1) + 1e-30)  # of each frame on ln π; its mean is zero
        by_block = np.array([part.sum(0) for part in np.array_split(influence, DEGREES + 1)])
        before = normalise_rows(np.bincount(states, model.frame_weights(runs), m)) + 1e-30
        return replace(
            self._weights,
            own=runs.weights,
            prior=model.estimate,
            refinement=replace(self._weights.refinement, before=before.tolist()),
            covariance=makeup @ known @ makeup.T + by_block.T @ by_block,
        ).on(runs)
