"""A model that is quick to train, and its exact K."""

import keras
import numpy as np
from numpy.testing import assert_allclose

import tf_deepgenmsm as dg

N = 3000


def small(optimizer=None, loss="ml", **options):
    """With networks that are quick to trace, and take no first guess."""
    chi, gamma = (dg.networks.resnet(3, width=8, blocks=0, seed=seed) for seed in (0, 1))
    model = dg.DeepResampleMSM(3, lag=1, chi=chi, gamma=gamma)
    model.compile(optimizer or keras.optimizers.Adam(0.03), loss, **options)
    return model


def exact_K(model, pairs):
    """From the networks alone, in NumPy."""
    features = model.internals.states.features_of(pairs[1])
    q = np.exp(np.asarray(model.gamma(features), np.float64))
    return (q / q.sum(0)).T @ model.predict_on_batch(pairs[1])


def assert_current(model, pairs):
    assert_allclose(model.transition_matrix, exact_K(model, pairs), atol=1e-5)
    assert model.info()["n_pairs"] == N
