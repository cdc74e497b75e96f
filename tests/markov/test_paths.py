from collections import Counter

import numpy as np
import pytest
from deeptime.markov.msm import MarkovStateModel

import tf_deepgenmsm as dg
from tf_deepgenmsm._markov.reactive_paths import ReactiveChain

from ..systems import path_of

# Not reversible. From 0 or 1 there are routes to 5 through 2, through 3 and 4, and straight.
K = np.array(
    [
        [0.70, 0.15, 0.10, 0.04, 0.00, 0.01],
        [0.20, 0.60, 0.00, 0.20, 0.00, 0.00],
        [0.15, 0.00, 0.60, 0.05, 0.00, 0.20],
        [0.00, 0.20, 0.05, 0.45, 0.30, 0.00],
        [0.00, 0.00, 0.00, 0.10, 0.75, 0.15],
        [0.05, 0.00, 0.10, 0.00, 0.05, 0.80],
    ]
)
SOURCE, TARGET = [0, 1], [5]


def reactive(matrix, source, target):
    kinetics = dg.Kinetics(matrix, 1, counts=np.full(len(matrix), 1e4))
    return ReactiveChain(kinetics, kinetics.stationary_distribution, source, target)


@pytest.fixture(scope="module")
def drawn():
    chain, rng = reactive(K, SOURCE, TARGET), np.random.default_rng(0)
    return [chain.draw(rng)[1:] for _ in range(20_000)]


def routes(paths):
    counts = Counter(tuple(path[np.diff(path, prepend=-1) != 0]) for path in paths)
    return Counter({route: count / len(paths) for route, count in counts.items()})


def test_paths_are_those_cut_from_one_long_run(drawn):
    run = path_of(K, 600_000, seed=1)
    ends = np.flatnonzero(np.isin(run, SOURCE + TARGET))
    cut = [run[a : b + 1] for a, b in zip(ends, ends[1:]) if run[a] in SOURCE and run[b] in TARGET]
    assert len(cut) > 15_000
    ours, theirs = (np.array([len(path) for path in paths]) for paths in (drawn, cut))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.025)
    for length in range(2, 30):
        assert np.mean(ours <= length) == pytest.approx(np.mean(theirs <= length), abs=0.015)
    ours, theirs = routes(drawn), routes(cut)
    assert max(abs(ours[route] - theirs[route]) for route in ours | theirs) < 0.012


def test_jumps_along_paths_are_deeptimes_flux(drawn):
    flux = MarkovStateModel(K).reactive_flux(SOURCE, TARGET)
    jumps = np.zeros_like(K)
    for path in drawn:
        np.add.at(jumps, (path[:-1], path[1:]), 1 / len(drawn))
    np.fill_diagonal(jumps, 0)
    np.testing.assert_allclose(jumps, flux.gross_flux / flux.total_flux, atol=0.015)
    np.testing.assert_allclose(np.maximum(jumps - jumps.T, 0), flux.net_flux / flux.total_flux, atol=0.012)


def test_a_very_rare_event_costs_no_more():
    matrix = np.array([[1 - 1e-3, 1e-3, 0], [0.5, 0.4, 0.1], [0, 1e-9, 1 - 1e-9]])
    chain, rng = reactive(matrix, 0, 2), np.random.default_rng(0)
    assert np.mean([len(chain.draw(rng)) - 3 for _ in range(5000)]) == pytest.approx(1 / 0.6, rel=0.03)


def test_a_dead_end_is_never_entered():
    matrix = np.array([[0.8, 0.1, 0.1], [0, 1, 0], [0.1, 0, 0.9]])
    chain, rng = reactive(matrix, 0, 2), np.random.default_rng(0)
    assert {tuple(chain.draw(rng)[1:]) for _ in range(50)} == {(0, 2)}
    with pytest.raises(dg.InputError, match="never pass from state 1 to state 0"):
        reactive(matrix, 1, 0)


@pytest.mark.parametrize(("source", "target"), [(0, 0), ([0, 1], [1]), ([], 1), (0, 6), (-1, 2), (0.5, 2)])
def test_bad_ends(source, target):
    with pytest.raises(dg.InputError, match="separate sets of states 0 to 5"):
        reactive(K, source, target)
