"""The microstate MSM, against chains whose timescales are known, and against data made to fool it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tf_deepgenmsm as dg
from tf_deepgenmsm._hyperparameters.choices import find_plateau, resolved_processes
from tf_deepgenmsm._markov.microstates import frame_subset
from tf_deepgenmsm._markov.microstates.comparison import compare
from tf_deepgenmsm._markov.microstates.discretisation import _drawn
from tf_deepgenmsm._markov.microstates.first_guess import FirstGuess, states_of_microstates
from tf_deepgenmsm._markov.microstates.frame_subset import FrameSubset, SubsetFeatures, thinning
from tf_deepgenmsm._markov.microstates.msm import MicrostateMSM

from ..systems import CORNERS, RARE, K, emit, hidden_by_noise, labels, path_of, runs_of


def microstate_msm(runs, lag, processes=12):
    data = runs_of(*runs)
    subset = FrameSubset.of(data, data.spec.shape[0], 1)
    return MicrostateMSM(
        SubsetFeatures.read(data.frames, subset, lambda frames: frames), lag, processes, seed=0
    )


def test_held_out_timescales_of_a_known_chain_among_noise():
    found = microstate_msm([emit(RARE, 100_000, seed=0, means=np.pad(CORNERS, [(0, 0), (0, 12)]))], 2)
    estimate, *samples = found.timescales(2, held_out=True)[:, :3]
    exact = dg.Kinetics(RARE, 1).timescales
    np.testing.assert_allclose(estimate[1:], exact[1:], rtol=0.15)
    assert np.quantile(samples, 0.025, axis=0)[0] < exact[0] < np.quantile(samples, 0.975, axis=0)[0]


def test_overfitting_is_not_confirmed():
    """150 features that each forget in 20 frames. In so few frames, some mixture looks far slower."""
    keep = np.exp(-1 / 20)
    x = lfilter([np.sqrt(1 - keep**2)], [1, -keep], np.random.default_rng(0).normal(size=(3000, 150)), 0)
    found = microstate_msm([x], 5)
    assert found.timescales(5, held_out=False)[0, 0] > 100
    assert found.timescales(5, held_out=True)[0].max(initial=0) < 30
    chi = np.eye(2)[(x[:, 0] > 0).astype(int)]
    assert not compare(found, chi, np.array([20.0])).missed


def test_runs_out_of_equilibrium_do_not_lengthen_the_timescale():
    """All runs start in the common state. Symmetric counts would give about twice the timescale."""
    matrix = np.array([[0.98, 0.02], [0.002, 0.998]])
    runs = [emit(matrix, 12, seed, means=CORNERS[:2]) for seed in range(4000)]
    estimate = microstate_msm(runs, 1).timescales(1, held_out=True)[0, 0]
    assert estimate == pytest.approx(dg.Kinetics(matrix, 1).timescales[0], rel=0.2)


def test_the_guide_spends_its_states_on_the_slowest_processes():
    path, x = path_of(RARE, 100_000, 0), emit(RARE, 100_000, seed=0, means=CORNERS)
    msm = microstate_msm([x], 2)
    first_guess = FirstGuess.crisp(msm, states_of_microstates(msm, 2, loose_state=False), 2)
    guessed = first_guess.memberships[first_guess.microstates(x)].argmax(1)
    rare = np.bincount(guessed).argmin()
    assert np.mean(guessed[path == 3] == rare) > 0.95 and np.mean(path[guessed == rare] == 3) > 0.8


def test_the_lag_is_as_short_as_the_data_allow_and_no_shorter():
    clean = microstate_msm([emit(K, 60_000, seed=0)], 1)
    assert (find_plateau(clean).lag, find_plateau(clean).reached, resolved_processes(clean)) == (1, True, 2)
    noisy = microstate_msm([hidden_by_noise(200_000, seed=0)], 1)
    level = find_plateau(noisy)
    assert level.reached and 5 <= level.lag <= 30
    assert noisy.timescales(level.lag, held_out=True)[0, 0] > 75 > noisy.timescales(1, held_out=True)[0, 0]


def test_memory_on_every_scale_never_levels_off():
    rng = np.random.default_rng(0)
    parts = [np.exp(-1 / 4.0**k) for k in range(7)]
    x = sum(lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=200_000)) for keep in parts)
    assert not find_plateau(microstate_msm([x / x.std()], 1)).reached


def test_a_missing_and_a_too_fast_process_are_told_apart():
    path, found = path_of(RARE, 100_000, 0), microstate_msm([emit(RARE, 100_000, seed=0, means=CORNERS)], 2)
    right = found.timescales(2, held_out=True)[0, :3]
    assert not compare(found, np.eye(4)[path], right).missed
    (fault,) = compare(found, np.eye(4)[path], right * [1, 1, 0.7]).missed
    assert (fault.process, fault.ours) == (2, pytest.approx(0.7 * right[2]))
    (fault,) = compare(found, np.eye(3)[path % 3], right[1:]).missed
    assert (fault.process, fault.ours) == (0, None)
    assert compare(found, np.eye(4)[path], right * [5, 1, 1]).unconfirmed == [0]


@pytest.mark.parametrize("shift", [None, 1, 7, 12])
def test_large_data_are_thinned_and_cut_within_runs(shift, monkeypatch):
    monkeypatch.setattr(frame_subset, "_MOST_FRAMES", 2048)
    monkeypatch.setattr(frame_subset, "_FEWEST_FRAMES", 2048)
    data = runs_of(np.arange(9000), 1e5 + np.arange(50), 2e5 + np.arange(3000))
    subset = FrameSubset.of(data, 1, step := thinning(data, 1, shift))
    values = SubsetFeatures.read(data.frames, subset, lambda frames: frames).values[:, 0]
    first, last = subset.pairs(3)
    assert step == {None: 6, 1: 1, 7: 7, 12: 6}[shift]
    assert 1500 < len(values) <= 2100 and values.max() > 2e5
    assert set(values[last] - values[first]) == {3 * step}


def test_a_run_in_a_basin_of_its_own_is_not_passed_over():
    """No held-out MSM can confirm it, since the basin lies in one fold."""
    runs = [emit(K, 1000, seed) for seed in range(19)] + [20 + emit(np.eye(3), 1000, 0)]
    chi = np.eye(3)[labels(np.concatenate(runs))]
    found = compare(microstate_msm(runs, 1), chi, dg.Kinetics(K, 1).timescales)
    assert found.missed or found.overlooked[0] > 1000


def test_the_right_timescale_does_not_excuse_the_wrong_states():
    found = microstate_msm([hidden_by_noise(100_000, seed=0)], 10)
    chi = np.eye(2)[np.random.default_rng(0).integers(2, size=100_000)]
    assert compare(found, chi, np.array([100.0])).overlooked


@pytest.mark.parametrize("values", [2, 3, 4])
def test_discrete_data_have_no_more_processes_than_values_allow(values):
    path = path_of(0.97 * np.eye(values) + 0.03 / values, 5000, seed=0)
    assert resolved_processes(microstate_msm([path], 1)) == values - 1


@pytest.mark.parametrize("size", [1, 255, 256, 257, 5000])
def test_a_draw_by_blocks_is_that_of_one_cumulative_sum(size):
    rng = np.random.default_rng(size)
    weights = (rng.exponential(size=size) * (rng.uniform(size=size) < 0.5)).astype(np.float32)
    cdf, shares = np.cumsum(weights, dtype=np.float64), rng.uniform(size=200)
    assert [_drawn(weights, u) for u in shares] == np.searchsorted(cdf, shares * cdf[-1]).tolist()
    assert _drawn(0 * weights, 0.5) == 0
