import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import tf_deepgenmsm as dg
from tf_deepgenmsm._common.tensorflow_tools.noise import Noise
from tf_deepgenmsm._models.sampling import walk

from ...systems import MEANS, PI, WIDTH, K, counted, in_true_order, labels, order


@pytest.mark.parametrize(("T", "R"), [(1, 1), (1, 5), (2, 1), (16, 3), (1001, 2)])
def test_the_blocked_walk_is_the_plain_loop(T, R):
    rng = np.random.default_rng(0)
    jumps = rng.permuted(np.tile(np.arange(4, dtype=np.int32), (T, R, 1)), axis=2)  # chains never merge
    state = start = rng.integers(4, size=R, dtype=np.int32)
    expected = [state := step[np.arange(R), state] for step in jumps]
    np.testing.assert_array_equal(walk(tf.constant(jumps), tf.constant(start)), expected)


def test_noise_is_normal_independent_and_addressed_by_row():
    noise = Noise(tf.constant(7, tf.int64), 0, 50_000)
    values = np.column_stack([noise.normal(3, 5), noise.normal(4, 1), stats.norm.ppf(noise.uniform(1))])
    assert min(stats.kstest(column, "norm").pvalue for column in values.T) > 1e-3
    np.testing.assert_allclose(np.corrcoef(np.hstack([values[1:], values[:-1]]).T), np.eye(14), atol=0.02)
    np.testing.assert_allclose(noise.part(123, 200).normal(3, 5), values[123:200, :5], atol=1e-6)


def test_the_known_chain_is_recovered(any_model):
    found = any_model.transition_matrix
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(1), 1)
    frames = any_model.generate(60_000, seed=0)
    found, noise = in_true_order(any_model, found), frames - MEANS[labels(frames)]
    if any_model.info()["method"] == "ed":  # the paper's G underrates rare jumps, and blurs the states
        np.testing.assert_allclose(np.diag(found), np.diag(K), atol=0.04)
        np.testing.assert_allclose(counted(labels(frames)), found, atol=0.04)
        np.testing.assert_allclose(stats.iqr(noise, 0, scale="normal"), WIDTH, atol=0.12)
    else:
        np.testing.assert_allclose(found, K, atol=0.012)
        np.testing.assert_allclose(counted(labels(frames)), K, atol=0.015)
        np.testing.assert_allclose([noise.mean(0), noise.std(0)], [[0, 0], [WIDTH] * 2], atol=0.03)


@pytest.mark.slow
def test_batched_and_step_by_step_sampling_agree(any_model):
    chains = 40_000  # enough that the tolerance is over five standard errors for the rarest state
    batched = any_model.generate(12, trajectories=chains, start=MEANS[2], seed=0)
    frames, stepped = np.tile(MEANS[2], (chains, 1)), []
    for step in range(12):  # each step encodes the last frame again, as the paper does
        frames = any_model.generate(1, trajectories=chains, start=frames, seed=step + 1)[:, 0]
        stepped.append(frames)
    stepped = np.stack(stepped, 1)
    np.testing.assert_allclose(counted(labels(batched)), counted(labels(stepped)), atol=0.015)
    for step in (0, 3, 11):
        assert stats.ks_2samp(batched[:, step, 0], stepped[:, step, 0]).pvalue > 1e-3


def test_chunks_leave_no_seam(any_model):
    sampler = dg.open_sampler(any_model)
    whole = sampler.generate(100, trajectories=3, seed=5)
    chunks = [frames for frames, _ in sampler.stream(100, trajectories=3, seed=5, chunk_steps=7)]
    np.testing.assert_allclose(np.concatenate(chunks, 1), whole, atol=1e-4)
    assert not np.allclose(whole, sampler.generate(100, trajectories=3, seed=6))


def test_a_chunk_larger_than_a_request_is_cut_down(resampler):
    sampler = dg.open_sampler(resampler)
    most = sampler.info()["max_frames"]
    chunks = sampler.stream(most + 2, seed=0, chunk_steps=most + 1)
    assert [states.shape[1] for _, states in chunks] == [1, most, 1]


@pytest.mark.parametrize("seed", [-1, 1.5])
def test_independent_draws_refuse_a_bad_seed(resampler, seed):
    with pytest.raises(dg.InputError, match="seed must be a whole number"):
        resampler.sample_stationary(3, seed=seed)


def test_starts(generator):
    def shares(frames):
        return np.bincount(labels(frames).ravel()) / len(frames)

    np.testing.assert_allclose(shares(generator.sample_stationary(30_000, seed=0)), PI, atol=0.025)
    np.testing.assert_allclose(
        shares(generator.sample_transitions(MEANS[1], 30_000, seed=0)), K[1], atol=0.015
    )
    from_state = generator.generate(1, trajectories=30_000, state=int(order(generator)[2]), seed=0)
    np.testing.assert_allclose(shares(from_state), K[2], atol=0.015)


def test_only_the_generator_makes_new_frames(resampler, generator, chain):
    seen = set(map(bytes, chain))
    assert set(map(bytes, resampler.generate(500, seed=0))) <= seen
    assert not set(map(bytes, generator.generate(500, seed=0))) & seen


def test_rewiring_through_the_generator_gives_K(generator):
    np.testing.assert_allclose(generator.rewire(), generator.transition_matrix, atol=0.006)


def test_frame_weights_give_the_stationary_distribution(any_model, chain):
    weights = any_model.frame_weights(chain)
    assert weights[0] == 0
    np.testing.assert_allclose(
        weights @ any_model.encode(chain), any_model.stationary_distribution, atol=0.015
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": 0}, "steps must be"),
        ({"state": 3}, "states 0 to 2"),
        ({"state": 0, "start": MEANS[0]}, "not both"),
        ({"start": np.zeros((4, 3))}, "3.*2"),
        ({"start": [np.nan, 0]}, "(?i)nan"),
        ({"trajectories": 10**8}, "at most"),
    ],
)
def test_bad_requests(generator, options, words):
    with pytest.raises(dg.InputError, match=words):
        generator.generate(**{"steps": 1, **options})


def test_remembered_memberships_follow_the_weights(resampler, chain):
    model, frames = resampler.copied(), dg.read_trajectories(chain[:100]).frames
    assert model.internals.outputs(frames) is model.internals.outputs(frames)
    model.chi.set_weights([-weight for weight in model.chi.get_weights()])
    np.testing.assert_allclose(model.internals.memberships(frames)[:], model(chain[:100]), atol=1e-6)


def test_a_generator_reuses_its_sources_memberships_while_they_hold(resampler, chain):
    frames = dg.read_trajectories(chain[:100]).frames
    known = resampler.internals.outputs(frames)
    model = dg.DeepGenMSM.from_resample(resampler)
    assert model.internals.outputs(frames) is known
    model.chi.set_weights([-weight for weight in model.chi.get_weights()])
    np.testing.assert_allclose(model.internals.memberships(frames)[:], model(chain[:100]), atol=1e-6)
    assert resampler.internals.outputs(frames) is known
