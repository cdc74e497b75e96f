import numpy as np
import pytest

from .small import N, small


@pytest.fixture(scope="module")
def pairs(chain):
    return chain[:N], chain[1 : N + 1]


@pytest.fixture(scope="module")
def mixed(pairs):
    order = np.random.default_rng(0).permutation(N)
    return pairs[0][order], pairs[1][order]


@pytest.fixture(scope="module")
def reused(pairs):
    model = small()
    model.adapt(pairs[0])
    return model
