"""A coordinate for each process that, unlike a membership, goes on changing inside a state."""

from typing import Unpack

import numpy as np
from scipy.special import logsumexp

from .._io import Inputs, Reading
from .._markov import target_side
from .._models.loading import ModelLike, as_model


def slow_coordinates(model: ModelLike, data: Inputs, **reading: Unpack[Reading]) -> np.ndarray:
    """[frames, processes]: for each process, slowest first, the log of the odds of its rarer side.

    These are `slow1`, `slow2` and so on of `export(..., plumed=True)`.
    """
    model = as_model(model)
    states, internals = np.arange(model.n_states), model.internals
    sides = [np.isin(states, target_side(model.kinetics, k)) for k in states[:-1]]

    def log_odds(frames: np.ndarray) -> np.ndarray:
        logits = internals.encoder.logits(internals.states.features_of(frames)).numpy().astype(np.float64)
        return np.stack([logsumexp(logits[:, side], 1) - logsumexp(logits[:, ~side], 1) for side in sides], 1)

    return internals.read_frames(data, **reading).frames.map(log_odds, internals.encoder.piece)[:]
