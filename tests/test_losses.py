import itertools

import numpy as np
import pytest
import tensorflow as tf
from deeptime.decomposition import VAMP
from scipy.special import softmax

from tf_deepgenmsm import losses


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def batch(rng):
    logits = rng.normal(size=(200, 3))
    return softmax(logits, 1), logits + rng.normal(size=(200, 3))


def test_likelihood_matches_numpy(batch):
    chi, log_gamma = batch
    gamma = np.exp(log_gamma)
    expected = np.mean(np.log((chi * gamma / gamma.mean(0)).sum(1)))
    assert float(losses.log_likelihood(chi, log_gamma)) == pytest.approx(expected)
    assert float(losses.log_likelihood(chi, log_gamma + [5000, 0, -5000])) == pytest.approx(expected)


def test_vamp_e_matches_numpy(batch):
    chi, gamma = batch[0], np.exp(batch[1])
    C00, C01, C11 = (a.T @ b / len(chi) for a, b in [(chi, chi), (chi, gamma), (gamma, gamma)])
    inverse = np.diag(1 / gamma.mean(0))
    expected = np.trace(2 * C01 @ inverse - C00 @ inverse @ C11 @ inverse)
    assert float(losses.vamp_e(*batch)) == pytest.approx(expected)


def test_vamp_2_matches_deeptime(batch):
    x, y = batch[0], softmax(batch[1], 1)
    expected = VAMP(lagtime=1).fit((x, y)).fetch_model().score(2)
    assert float(losses.vamp_2(x, y)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("logits", [[0, 0, 0], [0, 0, -200]])
def test_vamp_2_has_finite_gradients_when_singular(logits, rng):
    x = tf.Variable(np.tile(logits, (50, 1)) + [1, 0, 0] * rng.normal(size=(50, 1)), dtype=tf.float32)
    with tf.GradientTape() as tape:
        score = losses.vamp_2(tf.nn.softmax(x), tf.nn.softmax(x))
    assert float(score) == pytest.approx(2, abs=1e-2)
    assert np.isfinite(tape.gradient(score, x)).all()


@pytest.mark.parametrize("loss", [losses.log_likelihood, losses.vamp_e, losses.vamp_2])
def test_weights_count_as_repeats(loss, batch, rng):
    repeats = rng.integers(1, 4, 200)
    repeated = [np.repeat(part, repeats, 0) for part in batch]
    assert float(loss(*batch, repeats)) == pytest.approx(float(loss(*repeated)))


def test_energy_distance_matches_numpy_and_survives_zero(rng):
    a, b, y = rng.normal(size=(3, 10, 4))
    norm = np.linalg.norm
    expected = norm(a - y, axis=1) + norm(b - y, axis=1) - norm(a - b, axis=1)
    np.testing.assert_allclose(losses.energy_distance(a, b, y), expected, rtol=1e-6)
    same = tf.Variable(a)
    with tf.GradientTape() as tape:
        d = losses.energy_distance(same, same, a)
    assert np.isfinite(tape.gradient(d, same)).all()


def test_all_pairs_matches_a_direct_sum_with_its_gradient(rng):
    generated, real = tf.Variable(rng.normal(size=(2, 7, 3))), tf.Variable(rng.normal(size=(2, 9, 3)))
    first, second = np.triu_indices(7, 1)
    with tf.GradientTape(persistent=True) as tape:
        ours = losses.all_pairs_energy_distance(generated, real)
        across = tf.reduce_mean(tf.norm(generated[:, :, None] - real[:, None], axis=-1), [1, 2])
        apart = tf.gather(generated, first, axis=1) - tf.gather(generated, second, axis=1)
        direct = 2 * across - tf.reduce_mean(tf.norm(apart, axis=-1), 1)
    np.testing.assert_allclose(ours, direct, atol=1e-4)
    for variable in (generated, real):
        np.testing.assert_allclose(tape.gradient(ours, variable), tape.gradient(direct, variable), atol=1e-4)


def test_reinforce_is_unbiased_and_its_baseline_cuts_the_variance(rng):
    logits, cost, draws = np.array([0.3, -0.5, 1.0]), rng.uniform(4, 6, (3, 3)), 200_000
    variable = tf.Variable(logits)
    with tf.GradientTape() as tape:
        p = tf.nn.softmax(variable)
        expectation = sum(p[i] * p[j] * cost[i, j] for i, j in itertools.product(range(3), repeat=2))
    exact = tape.gradient(expectation, variable).numpy()

    def estimates(S):
        states = rng.choice(3, (S, 2, draws), p=softmax(logits))
        each = tf.Variable(np.tile(logits, (draws, 1)))
        with tf.GradientTape() as tape:
            surrogate = losses.score_function_surrogate(
                each, states, tf.constant(cost[states[:, 0], states[:, 1]])
            )
        return tape.gradient(surrogate, each).numpy()

    plain, with_baseline = estimates(1), estimates(2)
    for found in (plain, with_baseline):
        assert (np.abs(found.mean(0) - exact) < 4 * found.std(0) / np.sqrt(draws)).all()
    assert np.abs(exact).max() > 20 * with_baseline.std(0).max() / np.sqrt(draws)
    assert with_baseline.var(0).sum() < plain.var(0).sum() / 20


def test_slow_likelihood_matches_numpy(batch, rng):
    chi_x, log_gamma = batch
    chi_y, steps, states = (
        softmax(2 * log_gamma, 1),
        2 ** rng.integers(4, size=200),
        rng.integers(3, size=200) // 2,
    )
    q = np.exp(log_gamma) / np.exp(log_gamma).mean(0)
    K = q.T @ chi_y / 200
    scores = np.log([x @ np.linalg.matrix_power(K, n - 1) @ y for x, n, y in zip(chi_x, steps, q)])
    say = 1 / (np.bincount(states)[states] / 200 + 0.02 / 3)
    even, plain = losses.slow_likelihood(chi_x, chi_y, log_gamma, steps, 8, None, states)
    assert (float(even), float(plain)) == pytest.approx((np.average(scores, weights=say), scores.mean()))
    one_lag = losses.slow_likelihood(chi_x, chi_y, log_gamma, np.ones(200), 8)[1]
    assert float(one_lag) == pytest.approx(float(losses.log_likelihood(*batch)))


def test_metastability_of_crisp_states_is_the_trace_of_their_transition_matrix(rng):
    start = rng.integers(3, size=3000)
    end = np.where(rng.uniform(size=3000) < 0.8, start, rng.integers(3, size=3000))
    counts = np.eye(3)[start].T @ np.eye(3)[end]
    counts += counts.T
    expected = np.trace(counts / counts.sum(1, keepdims=True))
    assert float(losses.metastability(np.eye(3)[start], np.eye(3)[end])) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("d", [1, 30])
def test_losses_are_the_same_if_a_gpu_rounds_float32_products(d, rng, monkeypatch):
    made, real, logits = (tf.constant(rng.normal(size=(4, 32, d)), tf.float32) for _ in range(3))
    chi = tf.nn.softmax(9 * tf.constant(rng.normal(size=(2, 500, 3)), tf.float32))

    def results():
        with tf.GradientTape() as tape:
            tape.watch(made)
            distance = losses.all_pairs_energy_distance(made, real)
        return tape.gradient(distance, made).numpy(), losses.vamp_2(chi[0], chi[1]).numpy()

    def ten_bits(x):
        return (
            tf.bitcast(tf.bitcast(x, tf.int32) + 0x1000 & -0x2000, tf.float32) if x.dtype == tf.float32 else x
        )

    exact, matmul = results(), tf.matmul
    monkeypatch.setattr(tf, "matmul", lambda a, b, **options: matmul(ten_bits(a), ten_bits(b), **options))
    assert (
        np.abs(tf.matmul(logits[0], logits[0], transpose_b=True) - logits[0] @ tf.transpose(logits[0])).max()
        > 1e-4
    )
    np.testing.assert_equal(results(), exact)


def test_vamp_2_refuses_sides_of_unequal_width():
    with pytest.raises(ValueError, match="have 3 and 5"):
        losses.vamp_2(tf.ones((8, 3)), tf.ones((8, 5)))


def test_vamp_2_of_crisp_states_in_float32(rng):
    states = np.repeat(rng.integers(3, size=600), 10)
    chi = softmax(9 * np.eye(3)[states], 1).astype(np.float32)
    exact = VAMP(lagtime=1, epsilon=1e-5).fit_fetch(chi.astype(float)).score(2)
    assert float(losses.vamp_2(chi[:-1], chi[1:])) == pytest.approx(exact, abs=1e-3)


def test_vamp_2_along_chains_is_that_of_their_linked_pairs(resampler, chain, rng):
    internals, key = resampler.internals, tf.zeros(2, tf.int64)
    features = internals.features(internals.read(chain).frames)[:]
    chains = features[rng.integers(len(features) - 4, size=(301, 1)) + np.arange(4)]
    linked = rng.uniform(size=(301, 3)) < 0.8
    chained = internals.encoder.chained_vamp_2_loss(
        tf.constant(chains), linked.astype("f4"), training=False, key=key
    )
    x, y = (internals.encoder.memberships(ends[linked]) for ends in (chains[:, :-1], chains[:, 1:]))
    assert -chained.reported.numpy() == pytest.approx(losses.vamp_2(x, y).numpy(), rel=1e-5)
