import numpy as np
import pytest

from tf_deepgenmsm import InputError, Kinetics, analysis, prinz

from ..systems import PI, K, path_of


def test_two_states_in_closed_form():
    chain = Kinetics(np.array([[0.9, 0.1], [0.3, 0.7]]), 2.0)
    np.testing.assert_allclose(chain.stationary_distribution, [0.75, 0.25])
    np.testing.assert_allclose(chain.timescales, [-2 / np.log(0.6)])
    np.testing.assert_allclose(analysis.passage_times(chain), [[0, 20], [2 / 0.3, 0]])
    assert analysis.reactive_flux(chain, 0, 1).rate == pytest.approx(0.05)
    assert chain.notes == []


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[1, 0], [0, 1]], "no unique equilibrium"),
        ([[0.1, 0.9], [0.9, 0.1]], "negative eigenvalue"),
        ([[0.5, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]], "complex"),
        ([[0.6, 0.4], [0.4, 0.6]], "too long to resolve"),
        ([[0.5, 0.5], [0.5, 0.5]], "too long to resolve"),
        ([[0.9, 0.1], [0, 1]], "never entered again"),
    ],
)
def test_awkward_spectra_are_explained_and_give_no_nan(matrix, words):
    chain = Kinetics(np.array(matrix, float), 1.0)
    assert any(words in note for note in chain.notes)
    for values in (chain.timescales, chain.stationary_distribution, analysis.passage_times(chain)):
        assert not np.isnan(values).any()


def test_a_jump_that_was_never_seen_disconnects():
    chain = Kinetics(np.array([[1 - 1e-8, 1e-8], [1e-6, 1 - 1e-6]]), 1.0, counts=np.array([1000.0, 3000.0]))
    np.testing.assert_allclose(chain.stationary_distribution, [0.25, 0.75])
    assert chain.timescales[0] == analysis.passage_times(chain)[0, 1] == np.inf
    with pytest.raises(InputError, match="never exchange"):
        analysis.committor(chain, 0, 1)


def test_gamblers_ruin():
    walk = (np.eye(5, k=1) + np.eye(5, k=-1) + np.diag([1, 0, 0, 0, 1])) / 2
    chain = Kinetics(walk, 1.0)
    np.testing.assert_allclose(analysis.committor(chain, 0, 4), np.linspace(0, 1, 5), atol=1e-12)
    assert analysis.passage_times(chain)[0, 4] == pytest.approx(20)  # n (n + 1)
    assert analysis.reactive_flux(chain, 0, 4).pathways == [([0, 1, 2, 3, 4], pytest.approx(1))]
    with pytest.raises(InputError, match="separate sets"):
        analysis.committor(chain, [0, 1], 1)


def test_passage_times_match_deeptime():
    chain = Kinetics(np.random.default_rng(0).dirichlet(np.full(6, 0.3), 6), 1.0)
    theirs = [[analysis.to_deeptime(chain).mfpt(i, j) for j in range(6)] for i in range(6)]
    np.testing.assert_allclose(analysis.passage_times(chain), theirs, atol=1e-9)


def test_passage_times_match_simulation():
    path = path_of(K, 200_000, seed=0)
    arrivals = np.flatnonzero(path == 2)
    starts = np.flatnonzero(path[: arrivals[-1]] == 0)
    simulated = np.mean(arrivals[np.searchsorted(arrivals, starts)] - starts)
    assert analysis.passage_times(Kinetics(K, 1.0))[0, 2] == pytest.approx(simulated, rel=0.05)


def test_deeptime_agrees_and_pcca_finds_the_blocks():
    msm = analysis.to_deeptime(Kinetics(K, 1.0))
    np.testing.assert_allclose(msm.timescales(), Kinetics(K, 1.0).timescales)
    np.testing.assert_allclose(msm.stationary_distribution, PI)
    blocks = np.kron([[0.99, 0.01], [0.01, 0.99]], [[0.7, 0.3], [0.3, 0.7]])
    assert sorted(analysis.coarse_grain(Kinetics(blocks, 1.0), 2).sets) == [[0, 1], [2, 3]]


def test_prinz_simulation_agrees_with_its_exact_answers():
    np.testing.assert_allclose(prinz.exact_timescales(), [44.3, 7.18, 4.54], rtol=2e-3)
    x = prinz.simulate(400_000, seed=1)[:, 0]
    assert np.abs(x).max() <= 1
    counts = np.histogram2d(x[:-5], x[5:], 20, [(-1, 1)] * 2)[0] + 0.05
    assert max(prinz.divergences(counts.sum(1), counts, 5)) < 0.001
    assert prinz.divergences(counts.sum(1), counts, 2)[1] > 0.05
    grid = np.linspace(-1, 1, 2001)
    drift = prinz._expected_next(grid, np.exp) - grid
    np.testing.assert_allclose(drift[1:-1], -0.01 * np.gradient(prinz.potential(grid), grid)[1:-1], atol=1e-4)


@pytest.mark.parametrize(
    ("crossings", "expected"), [(1, [0.6, 0.2, 0.2]), (2, [0.6, 0.2, 0.2]), (5, [0, 0.5, 0.5])]
)
def test_one_crossing_does_not_empty_a_state(crossings, expected):
    """State 0 was left for good, ten pairs to a crossing. Only if that happened often is it really empty."""
    counts = np.array([[6000 - 10 * crossings, 10 * crossings, 0], [0, 1900, 100], [0, 100, 1900]])
    kinetics = Kinetics(counts / counts.sum(1)[:, None], 10, counts=counts.sum(1), pairs_per_crossing=10)
    np.testing.assert_allclose(kinetics.stationary_distribution, expected, atol=1e-9)
    assert ("its share of the data" if crossings < 3 else "near zero") in kinetics.notes[0]
    assert kinetics.unknown_populations == [0, 1, 2]
    assert len(kinetics.notes) == 1
    assert analysis.to_deeptime(kinetics).n_states == 3
