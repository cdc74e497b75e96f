import numpy as np
import pytest
import tensorflow as tf
from scipy.stats import ks_2samp

import tf_deepgenmsm as dg
from tf_deepgenmsm._coordinates.internal import potential
from tf_deepgenmsm._markov import LandingPool
from tf_deepgenmsm._models.generators.torsions import Quantiles

from ...conftest import fit


def test_quantiles_keep_weighted_wells_apart_even_across_the_cut():
    rng = np.random.default_rng(0)
    first = rng.uniform(size=4000) < 0.5
    angles = np.column_stack([np.where(first, np.pi, -1), np.full(4000, 1.0)]) + rng.normal(
        0, 0.15, (4000, 2)
    )
    anchor, weights = np.arange(4000) % 2, np.where(first, 3.0, 1.0)
    angles[anchor == 1, 1] += 1
    layer = Quantiles.learn(np.hstack([np.cos(angles), np.sin(angles)]), weights, anchor, 2)
    drawn = layer(tf.ones(20_000, tf.int32), rng.standard_normal((20_000, 2), np.float32)).numpy()
    shares = [np.mean(np.cos(drawn[:, 0] - well) > np.cos(0.5)) for well in (np.pi, -1)]
    np.testing.assert_allclose(shares, [0.75, 0.25], atol=0.04)
    assert ks_2samp(drawn[:, 1], angles[anchor == 1, 1]).statistic < 0.03


def test_overall_weights_mix_the_jumps():
    pool = LandingPool(np.array([0, 0, 1]), np.array([[1.0, 3, 7], [5, 0, 2]]))
    np.testing.assert_allclose(pool.overall(np.array([[8.0, 1], [10, 100]])), [2 + 10, 6, 101])


@pytest.mark.slow
def test_a_potential_is_saved_and_turns_both_generated_and_emulated_frames(alanine, monkeypatch, tmp_path):
    source = fit(alanine, lag=5, n_states=2, effort=0.05, method="ml")
    assert dg.DeepGenMSM.from_resample(source, alanine).internals.landing.potential is None
    monkeypatch.setattr(potential, "_SIGNIFICANCE", np.inf)
    model = fit(alanine, lag=5, n_states=2, effort=0.05)
    model.save(tmp_path / "model.keras")
    loaded = dg.load_model(tmp_path / "model.keras")

    def runs(model):
        return [model.generate(20, seed=0), model.emulate(20, seed=0)]

    np.testing.assert_array_equal(runs(loaded), runs(model))
    stiffness = loaded.internals.landing.potential.stiffness
    stiffness.assign(0 * stiffness)
    assert all(np.abs(a - b).max() > 1e-3 for a, b in zip(runs(loaded), runs(model)))
