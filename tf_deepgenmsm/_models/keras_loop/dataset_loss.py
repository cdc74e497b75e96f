"""The loss of a whole set of pairs, whatever their order and their batches.

γ's normaliser and the covariances are averages over the pairs. Over one batch of consecutive frames they
would be those of a single state, so a mean of the batches' losses is not the loss of the set.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import tensorflow as tf

from ..._common.errors import InputError
from ..._common.tensorflow_tools import TracedFunction, step_key
from ..._data import FrameStore
from ..._hyperparameters.choices import LONGEST_HORIZON
from ...losses import log_likelihood, slow_likelihood, vamp_2, vamp_e
from ..internals import ModelInternals
from .datasets import WeightedBatch, fingerprints, weighted_batches
from .pair_input import BATCH_SIZE

_MEMBERSHIPS_AT_ONCE = 2**21  # a larger set is scored in random parts, each so large that it hardly matters


class DatasetLoss:
    def __init__(self, internals: ModelInternals, seed: int) -> None:
        self._states, self._seed = internals.states, seed
        self._drawn = TracedFunction(
            lambda x, y, w, key: internals.landing.loss("ed", x, y, w, training=False, key=key).reported
        )

    def loss(self, name: str, batches: tf.data.Dataset) -> float:
        if name == "ed":
            return _mean_over_parts(batches, _frames_of, self._energy_distance, BATCH_SIZE)
        size = _MEMBERSHIPS_AT_ONCE // self._states.chain.n_states
        return _mean_over_parts(batches, partial(self._outputs, name), partial(_negative_score, name), size)

    def _energy_distance(self, pairs: np.ndarray, weights: np.ndarray, part: int) -> float:
        pairs = pairs.astype(self._states.metadata.dtype)
        w = weights / weights.max() + 1e-30
        return float(self._drawn(pairs[:, 0], pairs[:, 1], w.astype(np.float32), step_key(self._seed, part)))

    def _outputs(self, name: str, batch: WeightedBatch) -> np.ndarray:
        """[B, 4, m]: χ(x), χ(y), log γ(y), and the lags between x and y."""
        steps, gamma_layer = batch.steps, self._states.gamma_layer
        start, end = (self._states.outputs_of_frames(frames) for frames in (batch.x, batch.y))
        chi_y, log_gamma = end[:, 0], end[:, -1]
        if gamma_layer is not None and name in ("ml", "vamp-e"):
            log_gamma = np.log(gamma_layer.normaliser(chi_y, log_gamma.astype(np.float64)) + 1e-300)
        apart = np.broadcast_to(np.reshape(1 if steps is None else steps, [-1, 1]), chi_y.shape)
        return np.stack([start[:, 0], chi_y, log_gamma, apart], 1, dtype=np.float64)


def _frames_of(batch: WeightedBatch) -> np.ndarray:
    return np.stack([batch.x, batch.y], 1)


def _negative_score(name: str, outputs: np.ndarray, weights: np.ndarray, part: int) -> float:
    chi_x, chi_y, log_gamma, apart = tf.unstack(outputs, axis=1)
    if name == "ml-slow":
        return -float(slow_likelihood(chi_x, chi_y, log_gamma, apart[:, 0], LONGEST_HORIZON, weights)[1])
    if name == "vamp-2":
        return -float(vamp_2(chi_x, chi_y, weights))
    return -float((log_likelihood if name == "ml" else vamp_e)(chi_x, log_gamma, weights))


def _mean_over_parts(
    batches: tf.data.Dataset,
    rows_of: Callable[[WeightedBatch], np.ndarray],
    loss_of: Callable[[np.ndarray, np.ndarray, int], float],
    size: int,
) -> float:
    """The pairs are sorted by their contents and then mixed, so the parts depend on nothing else."""
    store, marks, weights = None, [], FrameStore((), np.float64)
    for batch in weighted_batches(batches.rebatch(BATCH_SIZE)):
        rows = rows_of(batch)
        store = FrameStore(rows.shape[1:], rows.dtype) if store is None else store
        store.append(rows)
        weights.append(batch.weights)
        marks.append(fingerprints(batch.as_given))
    if store is None:
        raise InputError("the input holds no batches")
    order = np.random.default_rng(0).permutation(np.argsort(np.concatenate(marks)))
    parts = np.array_split(order, -(-len(order) // size))
    losses = [loss_of(store[numbers], weights[numbers], part) for part, numbers in enumerate(parts)]
    return float(np.average(losses, weights=[weights[numbers].sum() for numbers in parts]))
