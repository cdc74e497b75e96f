"""Choosing the frames to keep from a molecule's generator."""

import numpy as np

from .._data import FrameStore, Pairs, SetAside, Trajectories, digest

_MOST_OF_A_STATE = 0.25


def set_aside(data: Trajectories, validation: Pairs, chi: FrameStore) -> SetAside | None:
    """The validation blocks, which χ was not trained on, except those that would rob a rare state."""
    allowance = _MOST_OF_A_STATE * sum(chunk.sum(0, dtype=np.float64) for chunk in chi.chunks())
    stretches = []
    for start, stop in validation.covered():
        held = chi[start:stop].sum(0)
        if (held <= allowance + 0.5).all():
            allowance -= held
            stretches.append([start, stop])
    return SetAside(stretches, digest(data)) if stretches else None
