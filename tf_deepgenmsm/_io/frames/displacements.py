"""How far apart two frames are, whatever they hold."""

import numpy as np

_MOST_ATOMS = 200


class Displacement:
    """For molecules, how far the median atom has moved against the rest, so that a loose partner or a shift
    of the whole doesn't count. For features, the distance in units of their spread in a `sample`.
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._scale = sample.std(0, dtype=np.float64) + 1e-300 if sample.ndim == 2 else None

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if self._scale is not None:
            return np.sqrt(np.mean(np.square((b - a) / self._scale), 1))
        every = 1 + a.shape[1] // _MOST_ATOMS
        moves = np.ascontiguousarray((b[:, ::every] - a[:, ::every]).swapaxes(1, 2))
        moves -= np.median(moves, 2, keepdims=True)
        return np.sqrt(np.median(np.einsum("nxa,nxa->na", moves, moves), 1))
