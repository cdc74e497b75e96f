"""Hidden Markov models on symbols, against deeptime and against sums over every path."""

from itertools import product

import numpy as np
import pytest
from deeptime.markov.hmm import HiddenMarkovModel, MaximumLikelihoodHMM

from tf_deepgenmsm._data import Timeline
from tf_deepgenmsm._markov import FrameSubset, bayesian_bootstrap
from tf_deepgenmsm._markov.hidden.chain import HiddenChain, Sequences

from ..systems import path_of

CHAIN = HiddenChain(
    np.array([[0.95, 0.05], [0.1, 0.9]]), np.array([0.3, 0.7]), np.array([[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]])
)


def symbols_of(steps, seed):
    cdf = np.cumsum(CHAIN.emissions, 1)[path_of(CHAIN.K, steps, seed)]
    return (np.random.default_rng([seed, 1]).uniform(size=(steps, 1)) > cdf).sum(1)


def sequences_of(symbols, lengths=None, lag=1, gaps=()):
    timeline = Timeline.of(lengths or [len(symbols)], gaps)
    return Sequences.of(FrameSubset(timeline, *timeline.spans, 1), symbols, lag)


def over_all_paths(symbols):
    """The likelihood and the posterior of one sequence, in which None is a missing frame."""
    joint = np.zeros((len(symbols), 2))
    for path in product((0, 1), repeat=len(symbols)):
        emitted = [CHAIN.emissions[i, s] for i, s in zip(path, symbols) if s is not None]
        odds = CHAIN.start[path[0]] * CHAIN.K[path[:-1], path[1:]].prod() * np.prod(emitted)
        joint[np.arange(len(path)), path] += odds
    return joint[0].sum(), joint / joint[0].sum()


def test_runs_gaps_and_every_start_within_a_lag_are_smoothed_exactly():
    x = symbols_of(19, 0)
    sequences = sequences_of(x, lengths=[12, 7], lag=2, gaps=[(4, 1)])
    rows = [[0, 2, None, 5, 7, 9, 11], [1, 3, 4, 6, 8, 10], [12, 14, 16, 18], [13, 15, 17]]
    posterior, total = CHAIN.posterior(sequences), 0.0
    for some in rows:
        likelihood, exact = over_all_paths([None if row is None else x[row] for row in some])
        present = [k for k, row in enumerate(some) if row is not None]
        np.testing.assert_allclose(posterior[[some[k] for k in present]], exact[present], rtol=1e-10)
        total += np.log(likelihood)
    assert CHAIN.log_likelihood(sequences) == pytest.approx(total, rel=1e-10)


def test_the_fit_is_deeptimes():
    runs = [symbols_of(3000, seed) for seed in range(3)]
    start = HiddenMarkovModel(CHAIN.K, CHAIN.emissions, CHAIN.start)
    theirs = MaximumLikelihoodHMM(start, lagtime=1, reversible=False, accuracy=1e-8).fit(runs).fetch_model()
    ours = CHAIN.fitted(sequences_of(np.concatenate(runs), [3000] * 3))
    np.testing.assert_allclose(ours.K, theirs.transition_model.transition_matrix, atol=3e-4)
    np.testing.assert_allclose(ours.emissions, theirs.output_probabilities, atol=1e-3)


def test_the_bootstrap_scatters_as_fits_to_new_data_do():
    sets = [sequences_of(symbols_of(4000, seed)) for seed in range(100)]
    chains = [CHAIN.fitted(each) for each in sets]
    weights = bayesian_bootstrap(50, 200, 0)
    errors = [np.std(chain.resampled(each, weights), 0) for chain, each in zip(chains[:8], sets)]
    np.testing.assert_allclose(np.mean(errors, 0), np.std([chain.K for chain in chains], 0), rtol=0.2)


def test_noise_that_lingers_is_told_from_white_noise():
    white = symbols_of(20_000, 0)
    lingering = np.where(np.random.default_rng(0).uniform(size=20_000) < 0.2, np.roll(white, 1), white)
    scores = [CHAIN.fitted(each).noise_memory(each) for each in map(sequences_of, (white, lingering))]
    assert abs(scores[0]) < 2 and scores[1] > 3
