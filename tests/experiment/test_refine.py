"""`refine`, on a chain whose measurements come from other populations than its runs have."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._data import FrameStore
from tf_deepgenmsm._experiment import MaxEntropy
from tf_deepgenmsm._markov import Crossings, Estimate, rebalanced
from tf_deepgenmsm._workflows.refine.errors import population_covariance

from .. import biased, systems
from ..cli.test_cli import run
from ..conftest import fit

TRUE = np.array([0.25, 0.35, 0.40])  # the runs have 0.52, 0.30 and 0.18
MEASURED = {name: (value, 0.03) for name, value in zip(("x0", "x1"), TRUE @ systems.MEANS)}


def refine(model, data, **options):
    with warnings.catch_warnings(action="ignore", category=dg.DeepGenMSMWarning):
        return dg.refine(model, data, progress=False, **{"measured": MEASURED} | options)


def outcomes(model):
    return {
        check["name"].partition(".")[2]: check["passed"] for check in model.info()["refinement"]["checks"]
    }


@pytest.fixture(scope="module")
def x(chain):
    return chain[:8000]


@pytest.fixture(scope="module")
def refined(resampler, x, tmp_path_factory):
    """Through a file, and by values that it is not given again."""
    path = tmp_path_factory.mktemp("refined") / "refined.keras"
    values = {"a": x[:, 0], "b": x[:, 1], "left": 1.0 * (x[:, 0] < -2)}
    measured = dict(zip("ab", MEASURED.values()))
    refine(resampler, x, values=values, measured=measured, check={"left": (TRUE[0], 0.01)}, output=path)
    return dg.load_model(path)


def test_the_populations_are_the_measured_ones_and_k_is_in_balance_with_them(refined):
    order, pi = systems.order(refined), refined.stationary_distribution
    found = dg.analysis.confidence_intervals(refined).stationary_distribution
    assert pi[order] == pytest.approx(TRUE, abs=0.015)
    assert (found.low[order] < TRUE).all() and (found.high[order] > TRUE).all()
    flux = pi[:, None] * refined.transition_matrix
    assert flux == pytest.approx(flux.T, abs=1e-7)
    assert outcomes(refined) == {
        "agreement": True,
        "frames": True,
        "check": True,
        "rates": None,
        "states": True,
    }
    text = refined.info()["refinement"]["checks"][-1]["text"]
    assert f"state {order[0]} lost" in text and str(order[2]) in text.partition(":")[2].partition("gained")[0]


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_population_has_the_error_of_its_measurement_or_else_that_of_sampling(is_measured):
    rng = np.random.default_rng(0)
    states, z = np.arange(20_000) % 2, FrameStore((1,))
    z.append((states - 0.5 if is_measured else rng.normal(size=len(states))) / 0.01)
    tilt = MaxEntropy(z, np.ones(len(states))).solved(1)
    samples = [Estimate(np.array([[p, 1 - p]] * 2)) for p in rng.normal(0.5, 0.04, 300)]
    covariance = population_covariance(tilt, z, states, np.array([0.5, 0.5]), samples)
    assert 0.5 * np.sqrt(covariance[0, 0]) == pytest.approx(0.01 if is_measured else 0.04, rel=0.1)


def test_later_commands_get_the_weights_back(refined, x):
    assert refined.frame_weights(x) @ x == pytest.approx(TRUE @ systems.MEANS, abs=0.04)
    assert dg.observe(refined, x)["x0"].mean.estimate == pytest.approx(MEASURED["x0"][0], abs=0.04)
    with pytest.raises(dg.InputError, match="knows the weights only of the runs that it was refined on"):
        refined.frame_weights(x[::2])


def test_two_states_exchange_at_the_harmonic_mean_of_their_gains():
    prior = Estimate(np.array([[0.999, 0.001], [0.001, 0.999]]))
    K = rebalanced(prior, np.array([0.5, 0.5]), np.array([0.8, 0.2]))
    assert 0.8 * K[0, 1] == pytest.approx(0.0005 * 2 / (1 / 1.6 + 1 / 0.4), rel=0.01)


def test_the_intervals_of_rates_let_a_barrier_move_with_either_state(refined, resampler):
    """If the third well was too shallow, the jumps into it keep their rate. If the others were too deep, the
    jumps out of it do."""
    found = dg.analysis.confidence_intervals(refined).transition_matrix
    first, _, third = systems.order(refined)
    for jump in ((first, third), (third, first)):
        flux = resampler.stationary_distribution[:, None] * resampler.transition_matrix
        rate = (flux + flux.T)[jump] / 2 / resampler.stationary_distribution[jump[0]]
        assert found.low[jump] < rate < found.high[jump]


@pytest.mark.slow
def test_a_way_back_that_only_the_refinement_has_is_not_seen(refined):
    never_left = Estimate(np.array([[0.9, 0.08, 0.02], [0.1, 0.88, 0.02], [0, 0, 1]]))
    counted = Crossings([2], [1], 1, 2, 3), Crossings([0], [1], 4, 2, 4)
    estimate = replace(refined.kinetics.estimate, prior=never_left, crossings=counted)
    assert estimate.crossings == (Crossings([1], [2], 2, 0, 2), counted[1])
    assert estimate.mark(estimate.crossings[0]) == "seen in one direction only"


def test_measurements_that_agree_change_nothing(resampler, chain):
    means = resampler.frame_weights(chain) @ chain
    same = refine(resampler, chain, measured={"x0": (means[0] + 0.02, 0.03), "x1": (means[1] - 0.02, 0.03)})
    assert same.info()["refinement"]["strength"] is None
    assert same.stationary_distribution == pytest.approx(resampler.stationary_distribution, abs=0.002)
    assert same.timescales == pytest.approx(resampler.timescales, rel=0.03)  # now in detailed balance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "options"),
    [
        ("frames", {"measured": {"x0": (5.3, 0.01)}, "strength": 0.1}),
        ("frames", {"measured": {"x0": (5.3, 0.01)}}),
        ("check", {"measured": {"x0": (1, 0.03)}, "check": {"x1": (1.0, 0.03)}}),
        ("reach", {"measured": {"x0": (0.6, 0.03)}, "check": {"x1": (9, 1)}}),
    ],
)
def test_each_way_to_fail(resampler, x, failure, options):
    with pytest.warns(dg.DeepGenMSMWarning):
        model = dg.refine(resampler, x, progress=False, **options)
    assert [name for name, passed in outcomes(model).items() if passed is False] == [failure]
    assert not model.info()["refinement"]["passed"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": 0}, "the strength must be a positive number"),
        ({"strength": np.nan}, "the strength must be a positive number"),
        ({"check": {"x1": (0, 1)}}, "'x1' is among the fitted measurements"),
        ({"measured": {"x7": (0, 1)}}, "'x7': is no column"),
    ],
)
def test_bad_input(resampler, x, options, message):
    with pytest.raises(dg.InputError, match=message):
        refine(resampler, x, **options)


def test_a_model_is_refined_only_once(refined, x):
    with pytest.raises(dg.InputError, match="refined already"):
        refine(refined, x)


@pytest.mark.slow
def test_the_verdict_tests_the_unrefined_dynamics(refined, x):
    verdict = dg.report(refined, x)
    assert verdict.passed
    assert {"refinement", "chapman_kolmogorov", "classical"} <= {
        each.name for each in verdict.checks if each.passed
    }


@pytest.mark.slow
def test_the_command_gives_a_generator_of_the_corrected_ensemble(generator, x, tmp_path, capsys):
    """The second measurement moves the frames inside their states."""
    inside = x[:, 1] - systems.MEANS[systems.labels(x), 1]
    old, new, table, data, values = (
        tmp_path / name for name in ("a.keras", "b.keras", "m", "x.npy", "v.npy")
    )
    generator.save(old)
    np.save(data, x)
    np.save(values, inside)
    table.write_text("name,value,error\nx0,0.6,0.03\ncolumn 0,0.3,0.01\n")
    options = "--measured", table, "--values", values, "--effort", 0.1, "--strict"
    assert run("refine", old, data, *options, "--json", "-o", new) == 0
    info = json.loads(capsys.readouterr().out)
    assert info["dt"] == 2 and info["refinement"]["passed"]
    frames = dg.load_model(new).emulate(40_000, seed=0)
    assert frames[:, 0].mean() == pytest.approx(0.6, abs=0.25)
    assert (frames[:, 1] - systems.MEANS[systems.labels(frames), 1]).mean() == pytest.approx(0.3, abs=0.03)
    assert run("info", new) == 0
    assert "state  unrefined  refined  95% interval" in capsys.readouterr().out


@pytest.mark.slow
def test_a_comparison_takes_the_weights(refined, x):
    found = dg.compare(
        {"MD": x, "new": x},
        refined={"new": refined},
        lag=1,
        n_states=3,
        method="ml",
        effort=0.1,
        progress=False,
    )
    plain, new = found.models.values()
    assert new.stationary_distribution[systems.order(new)] == pytest.approx(TRUE, abs=0.015)
    assert plain.stationary_distribution[systems.order(plain)] == pytest.approx(systems.PI, abs=0.05)


@pytest.mark.slow
def test_biased_runs_keep_their_own_weights_underneath():
    x, bias = biased.flooded(10_000)
    model = fit(x, weights=np.exp(bias / biased.KT), n_states=2, method="ml")
    refined = refine(model, x, measured={"x0": (-0.5, 0.01)})
    assert refined.frame_weights(x) @ np.ravel(x) == pytest.approx(-0.5, abs=0.01)
    assert np.std(np.log(refined.frame_weights(x) / model.frame_weights(x))[np.ravel(x) < -0.8]) < 0.5
    assert not refined.kinetics.estimate.has_rates and "rates" not in outcomes(refined)
