"""The microstate MSM of restarted runs, against exact answers and independent routes."""

import numpy as np
import pytest
from deeptime.markov.msm import MaximumLikelihoodMSM

from tf_deepgenmsm._data import Timeline
from tf_deepgenmsm._markov import (
    FrameSubset,
    Kinetics,
    LeastCounts,
    LumpedMSM,
    RestartsMSM,
    SubsetFeatures,
    narrowing_starts,
    normalise_rows,
)
from tf_deepgenmsm._markov.adaptive_sampling import _expected_pairs
from tf_deepgenmsm._markov.restarts import flux_root, lumped_flux
from tf_deepgenmsm._markov.reversible import ReversibleChain

from .. import explored

PI = np.exp(-explored.ENERGY) / np.exp(-explored.ENERGY).sum()
FLUX = PI[:, None] * explored.P


def msm_of(runs, lag=None):
    timeline = Timeline.of([len(run) for run in runs])
    series = SubsetFeatures(FrameSubset(timeline, *timeline.spans, 1), np.concatenate(runs))
    return RestartsMSM.learn(series, 0, lag)


def timescales(flux):
    return Kinetics(normalise_rows(flux), 1.0).timescales


@pytest.fixture(scope="module")
def msm():
    return msm_of(explored.from_every_site(1500, 20, seed=0))


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    return rng.integers(1, 30, (6, 6)) + np.kron(np.eye(2), rng.integers(300, 900, (3, 3)))


def test_the_chain_is_deeptimes(counts):
    theirs = MaximumLikelihoodMSM(reversible=True, maxerr=1e-13).fit_fetch(counts)
    np.testing.assert_allclose(ReversibleChain(counts).transition_matrix, theirs.transition_matrix, atol=1e-5)


def test_however_the_cells_were_sampled_the_chain_is_exact():
    visits = np.random.default_rng(0).uniform(1, 1000, (len(PI), 1))
    chain = ReversibleChain(visits * explored.P)
    np.testing.assert_allclose(chain.pi, PI, rtol=1e-2)
    assert -1 / np.log1p(-chain.spectrum[0][0]) == pytest.approx(explored.TIMESCALE, rel=1e-2)


def test_gradients_match_finite_differences(counts):
    chain, change = ReversibleChain(counts), np.random.default_rng(1).normal(0, 0.002, counts.shape) * counts
    is_rare = np.arange(6) < 3

    def figures(each):
        odds = each.pi[is_rare].sum() / each.pi[~is_rare].sum()
        return np.log([-1 / np.log1p(-each.spectrum[0][0]), odds])

    up, down = (figures(ReversibleChain(counts + sign * change, chain.log_lambda)) for sign in (1, -1))
    assert (chain.timescale_gradient(0) * change).sum() == pytest.approx((up - down)[0] / 2, rel=0.01)
    assert abs((chain.odds_gradient(0) * change).sum()) == pytest.approx(abs(up - down)[1] / 2, rel=0.1)


@pytest.mark.parametrize("cuts", [[0.05], [-0.35, 0.35]], ids=["wells", "wells and barrier"])
def test_lumping_keeps_the_populations_and_the_slowest_timescale(cuts):
    states = np.searchsorted(cuts, explored.SITES)
    flux = lumped_flux(FLUX, states, len(cuts) + 1)
    np.testing.assert_allclose(flux.sum(1), np.bincount(states, PI), rtol=1e-6)
    assert (flux >= 0).all() and timescales(flux)[0] == pytest.approx(explored.TIMESCALE, rel=0.02)
    member = np.eye(len(cuts) + 1)[states]
    assert timescales(member.T @ FLUX @ member)[0] < 0.7 * explored.TIMESCALE  # by summing over the borders


def test_the_root_of_a_flux():
    flux = np.array([[0.5, 0.02, 0.01], [0.02, 0.3, 0.03], [0.01, 0.03, 0.08]])
    np.testing.assert_allclose(flux_root(flux @ normalise_rows(flux), 2), flux, atol=1e-9)


@pytest.mark.parametrize("length", [5, 10, 35])
def test_a_run_is_expected_to_add_as_many_pairs_as_it_has(length):
    np.testing.assert_allclose(_expected_pairs(explored.P, 5, length).sum(1), length + 1 - 5, rtol=1e-6)


def test_runs_far_from_equilibrium_give_the_exact_kinetics(msm):
    low, high = msm.slowest_range
    assert msm.resolved == 1 and low < explored.TIMESCALE < high < 4 * low
    assert msm.round_trip > 2 * len(msm.labels)  # a plain run of this length would not have crossed
    share = msm.weights @ (msm.series.values[:, 0] > 0)
    assert abs(np.log(share / explored.RARE_SHARE)) < 0.7


def test_the_bootstrap_and_the_gradient_agree_on_the_error(msm):
    estimator = LumpedMSM(msm, (msm.series.values[:, 0] > 0).astype(int), 2)
    samples = [timescales(flux)[0] for flux in estimator.fluxes(msm.lag, estimator.block_weights(60, 0)[1:])]
    by_gradient = np.linalg.norm(msm.at(msm.lag).contributions(0))
    assert np.log(samples).std() == pytest.approx(by_gradient, rel=0.3)


def test_starts_go_to_the_slopes_of_the_barrier(msm):
    starts = msm.series.values[narrowing_starts(msm, 100, 30, np.random.default_rng(0)), 0]
    on_barrier = np.abs(starts) < 0.75
    assert on_barrier.mean() > 0.7 and PI[np.abs(explored.SITES) < 0.75].sum() < 0.05
    assert (starts[on_barrier] > 0).mean() > 0.5  # the way out of the rare well sets the timescale


def test_wells_that_no_run_joins_are_marked():
    runs = [explored.walk([side], 300, [k, side + 1]) for k in range(5) for side in (-1, 1)]
    msm = msm_of(runs)
    wells = np.unique(np.sign(msm.series.values[msm.disconnected[msm.labels], 0]))
    assert len(wells) == 1


def test_a_start_that_was_never_reached_is_no_short_cut():
    rng = np.random.default_rng(0)
    runs = explored.from_every_site(800, 20, seed=1)
    aside = [
        np.vstack([[5.0], explored.walk([side], 20, k)]) for k, side in enumerate(rng.choice([-1, 1], 40))
    ]
    msm = msm_of(runs + [run.astype(np.float32) for run in aside])
    assert msm.timescales[0] > explored.TIMESCALE / 3 and not msm.disconnected.any()


def test_the_lag_grows_while_hidden_memory_lasts():
    """Each frame shows the wrong well now and then, which short lags take for crossings."""
    rng = np.random.default_rng(0)
    well = np.cumsum(rng.uniform(size=60_000) < 1e-3) % 2
    frames = ((well ^ (rng.uniform(size=len(well)) < 0.01)) + rng.normal(0, 0.05, len(well)))[:, None]
    msm = msm_of([frames.astype(np.float32)])
    assert msm.lag >= 20 and msm.timescales[0] > 1.5 * msm_of([frames.astype(np.float32)], 5).timescales[0]


def test_least_counts_picks_the_rare_value_of_any_coordinate():
    rng = np.random.default_rng(0)
    coordinates = np.column_stack([rng.uniform(-np.pi, np.pi, 5000), rng.integers(2, size=5000)])
    coordinates[77, 1] = 2
    histograms = LeastCounts(coordinates, np.array([True, False]))
    assert set(histograms.choose(5, rng)) == {77}
    histograms.add(np.array([[0, 2.0]] * 500 + [[0, -1e9]]))
    assert set(histograms.choose(5, rng)) == {5500}


def test_a_goal_takes_every_other_start():
    rng = np.random.default_rng(0)
    coordinates = np.column_stack([np.append(9, rng.uniform(size=999)), np.linspace(0, 1, 1000)])
    starts = LeastCounts(coordinates, np.zeros(2, bool), has_goal=True).choose(10, rng)
    assert (starts[::2] > 900).all() and (starts[1::2] == 0).all()
