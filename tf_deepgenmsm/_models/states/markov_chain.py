"""K: the Markov chain between the states."""

from typing import Protocol

import keras
import numpy as np
import tensorflow as tf

from ..._common.errors import InputError
from ..._common.tensorflow_tools import JUMP, Noise
from ..._markov import Kinetics


class AddTable(Protocol):
    """Makes an untrained variable of zeros, which the model saves."""

    def __call__(self, name: str, *shape: int, dtype: str = "float64") -> keras.Variable: ...


class MarkovChain:
    """`counts` says how many pairs of the data start in each state. It is zero until K is known."""

    def __init__(self, n_states: int, lag: int, add_table: AddTable) -> None:
        self.n_states, self.lag, self.reversible = n_states, lag, False
        self.K = add_table("K", n_states, n_states)
        self.pi = add_table("pi", n_states)
        self.counts = add_table("counts", n_states)

    def assign(self, K: np.ndarray, counts: np.ndarray, pi: np.ndarray | None = None) -> None:
        """Without `pi`, it is what K and the counts alone imply."""
        self.K.assign(K)
        self.counts.assign(counts)
        self.pi.assign(Kinetics(K, self.lag, counts=counts).stationary_distribution if pi is None else pi)

    def forget(self) -> None:
        self.counts.assign(np.zeros(self.n_states))

    def require_known(self) -> None:
        if not self.counts.numpy().any():
            raise InputError("the model has no kinetics yet; call fit or estimate first")

    def jumps(self, noise: Noise) -> tf.Tensor:
        """For each frame, the next state from every state: [rows, m]."""
        u = tf.tile(noise.uniform(JUMP)[None], [self.n_states, 1])
        cdf = tf.cumsum(self.K.value[:, :-1], 1)
        return tf.transpose(tf.searchsorted(cdf, u, side="right"))
