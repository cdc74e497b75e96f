"""Teaching the default networks a guess at the states, without training them."""

import keras
import numpy as np

from .._classical import favour_rare
from .._kinetics import normalise_rows


def aim_networks(
    chi: keras.Sequential, gamma: keras.Sequential, y: np.ndarray, now: np.ndarray, later: np.ndarray
) -> None:
    """`now` and `later` are the guessed memberships at both ends of pairs that land on the features y."""
    origins = later @ normalise_rows(later.T @ now)
    weights = np.sqrt(favour_rare(later.argmax(1)))[:, None]
    _solve_last_layer(chi, y, later, weights)
    _solve_last_layer(gamma, y, origins, weights)


def _solve_last_layer(
    network: keras.Sequential, y: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> None:
    """Weighted least squares on the logarithm of `target`."""
    hidden = y
    for layer in network.layers[:-1]:
        hidden = layer(hidden)
    A = np.column_stack([hidden, np.ones(len(y))]) * weights
    ridge = 1e-3 * np.sum(weights**2) * np.eye(A.shape[1])
    solution = np.linalg.solve(A.T @ A + ridge, A.T @ (np.log(target + 0.01) * weights))
    network.layers[-1].set_weights([solution[:-1], solution[-1]])
