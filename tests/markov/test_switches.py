"""Switches found by counting, against plain loops and chains whose answers are known."""

import itertools

import numpy as np
import pytest
from scipy.signal import lfilter

from tf_deepgenmsm._markov import (
    NOWHERE,
    DiscreteTrajectory,
    coincident,
    dependences,
    followed_by,
    metastable_pairs,
    refined,
    shared_signals,
    wells_of_labels,
    wells_of_values,
)

from ..systems import path_of, telegraph

N = 40_000
EDGES = np.array([0, N // 2, N])


def stays_of(path):
    return DiscreteTrajectory.of(path, EDGES, path.max() + 1)


def wells(path):
    return wells_of_labels(path, EDGES)


def pair(energy, seed, rate=0.01, both=1.0):
    """Two even switches, with `energy` kT in favour of both being on. `both` scales its rates."""
    one = np.array([[0, rate], [rate, 0]])
    depth = np.array([0, 0, 0, energy])
    K = (np.kron(one, np.eye(2)) + np.kron(np.eye(2), 2 * one)) * np.exp((depth - depth[:, None]) / 2)
    K[3] *= both
    K[:, 3] *= both
    return np.divmod(path_of(K + np.diag(1 - K.sum(1)), N, seed), 2)


def test_stays_agree_with_a_loop_over_frames():
    path = np.repeat(np.random.default_rng(0).integers(-1, 3, N // 4), 4)
    stays, jumps = DiscreteTrajectory.of(path, EDGES, 3), np.zeros((3, 3), int)
    for run in np.split(path, 2):
        for a, b in itertools.pairwise(run):
            jumps[a, b] += a != b and NOWHERE not in (a, b)
    np.testing.assert_array_equal(stays.path, path)
    np.testing.assert_array_equal(stays.jumps, jumps)
    assert stays.frames.tolist() == [(path == i).sum() for i in range(3)]
    assert set(range(N)) - set(stays.steps.tolist()) == {N // 2 - 1, N - 1}


def test_short_visits_to_a_set_are_passed_over():
    path = np.array([0, 0, 0, 1, 2, 0, 0, 0, 1, 1, 2, 2])
    kept = DiscreteTrajectory.of(path, np.array([0, 12]), 3).without_stays_up_to(2, sets=np.array([0, 1, 1]))
    assert kept.path.tolist() == [0] * 8 + [1, 1, 2, 2]


@pytest.mark.parametrize(("noise", "is_smoothed"), [(0.1, False), (0.6, True)])
def test_two_wells_are_found_under_noise(noise, is_smoothed):
    path = telegraph(300, N, seed=1)
    values = 2 + path + noise * np.random.default_rng(0).normal(size=N)
    found = wells_of_values(values, EDGES, [1, 3, 9, 27], is_angle=False).lasting
    np.testing.assert_allclose(np.sort(found.centres), [2, 3], atol=0.1)
    assert (found.window > 1) == is_smoothed
    assert np.mean(found.centres[found.stays.path].round() - 2 == path) > 0.97


def test_a_well_may_lie_across_the_ends_of_an_angle():
    path = telegraph(50, N, seed=1)
    angles = np.angle(
        np.exp(1j * (np.where(path, np.pi, 1.0) + 0.2 * np.random.default_rng(0).normal(size=N)))
    )
    found = wells_of_values(angles, EDGES, [1], is_angle=True)
    assert len(found.centres) == 2
    assert found.stays.jumps.sum() == stays_of(path).jumps.sum()


@pytest.mark.parametrize("memory", [0, 0.9, 0.99])
def test_one_basin_has_no_wells(memory):
    for values in lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(10, N))):
        assert wells_of_values(values, EDGES, [1, 3, 9, 27], is_angle=False) is None


def test_a_well_that_is_entered_once_is_no_part_of_the_switch():
    path = telegraph(50, N, seed=1)
    path[-3000:] = 2
    switch = wells(path).switch
    assert switch.centres.tolist() == [0, 1]
    np.testing.assert_array_equal(switch.stays.path, np.where(path == 2, NOWHERE, path))
    assert wells((path == 2).astype(int)).switch is None


def test_switches_coincide_by_their_jumps_and_not_by_a_coupling():
    a, b = pair(2.0, seed=0)
    found = coincident([wells(each) for each in (a, b, 1 - np.roll(a, 1), telegraph(50, N, seed=5))])
    assert found.tolist() == [[0, 2]]


def test_a_faint_column_follows_its_switch():
    paths = [telegraph(40, N, seed) for seed in range(3)]
    noise, switches = np.random.default_rng(9).normal(size=N), [wells(path) for path in paths]
    assert followed_by(0.3 * paths[1] + noise, switches) == 1
    assert followed_by(noise, switches) is None


def test_a_shared_signal_is_weighted_by_its_clarity():
    rng, signal = np.random.default_rng(0), telegraph(100, N, seed=1) - 0.5
    values = np.outer([1, -2, 0, 0], signal) + rng.normal(size=(4, N))
    values[3] += telegraph(100, N, seed=2) - 0.5
    [(rows, weights)] = shared_signals(values[:, :-1], values[:, 1:])
    assert rows.tolist() == [1, 0]
    np.testing.assert_allclose(weights, [0.8, -0.4], atol=0.03)  # least squares, in the units of row 1


def test_states_are_split_by_slow_switches_only():
    slow, second, fleeting = (telegraph(timescale, N, seed) for seed, timescale in enumerate([200, 80, 3]))
    stays, used = refined([wells(slow), wells(fleeting), wells(second), wells(slow)])
    assert used == [0, 2]
    assert len(set(zip(stays.path, slow, second))) == stays.n_states == 4
    assert (np.diff(stays.frames) <= 0).all()


@pytest.mark.parametrize("energy", [1.0, -1.5])
def test_a_coupling_is_found_with_its_size(energy):
    paths = [*pair(energy, seed=0, rate=0.02), telegraph(30, N, seed=7)]
    [found] = dependences([stays_of(path) for path in paths])
    assert found.subsystems == (0, 1)
    assert (found.states[0] == found.states[1]) == (energy > 0)
    assert found.energy.low < abs(energy) < found.energy.high < found.energy.low + 0.6


def test_switches_that_relax_from_the_same_start_are_not_coupled():
    """Their shares of time are correlated, by about 0.1."""
    rng, edges = np.random.default_rng(0), np.arange(0, N + 1, 200)
    claims = 0
    for _ in range(20):
        paths = np.cumsum(rng.random((4, len(edges) - 1, 200)) < 0.003, -1).reshape(4, -1) % 2
        claims += bool(dependences([DiscreteTrajectory.of(path, edges, 2) for path in paths]))
    assert claims <= 2


@pytest.mark.parametrize(("both", "expected"), [(0.05, [(0, 1)]), (1.0, [])])
def test_a_trap_outlasts_both_switches(both, expected):
    stays = [stays_of(path) for path in (*pair(0.0, seed=0, both=both), telegraph(30, N, seed=7))]
    timescales = np.array([each.timescales.max() for each in stays])
    assert metastable_pairs(stays, timescales, np.ones((3, 3), bool)) == expected
    assert metastable_pairs(stays, timescales, np.zeros((3, 3), bool)) == []
