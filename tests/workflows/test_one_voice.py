"""Every output tells one story of a state that the runs enter and never leave."""

import contextlib
import io
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm import analysis
from tf_deepgenmsm._cli import main
from tf_deepgenmsm._common.findings import Finding
from tf_deepgenmsm._workflows.report.checks import _converged

from .. import systems

TRAPPING = np.array([[0.9685, 0.03, 0.0015], [0.03, 0.97, 0], [0, 0, 1]])
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tf_deepgenmsm.DeepGenMSMWarning")]


def printed(*arguments):
    """What a command writes, to both streams."""
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        assert main([str(argument) for argument in arguments]) == 0
    return text.getvalue()


@pytest.fixture(scope="module")
def trapped(tmp_path_factory):
    """The runs, their model and its file, and what `fit` said."""
    folder = tmp_path_factory.mktemp("trapped")
    runs = np.array([systems.emit(TRAPPING, 500, seed) for seed in range(20)])
    np.save(folder / "runs.npy", runs)
    options = ["--lag", 2, "--states", 3, "--method", "ml", "--effort", 0.2]
    said = printed("fit", folder / "runs.npy", *options, "-o", folder / "model.keras")
    return runs, dg.load_model(folder / "model.keras"), folder / "model.keras", said


def test_all_outputs_agree_on_the_jumps_and_the_populations(trapped, tmp_path):
    runs, model, path, said = trapped
    *others, trap = systems.order(model).tolist()
    K, pi, info = model.transition_matrix, model.stationary_distribution, model.info()
    assert not K[trap, others].any() and K[others].all()
    assert pi[trap] == pytest.approx(np.mean(systems.labels(runs) == 2), abs=0.01)
    assert info["transition_matrix"] == K.tolist() and info["unknown_populations"] == [0, 1, 2]
    assert (pasted := f"decompose {path.with_name('runs.npy')}") in said  # only `fit` knows the files
    said = said.replace(pasted, "decompose INPUT...")
    assert said.endswith(printed("info", path)) and said.count("  unknown  ") == 3

    theirs = analysis.to_deeptime(model)
    np.testing.assert_array_equal(theirs.transition_matrix, K)
    np.testing.assert_array_equal(theirs.stationary_distribution, pi)

    cards = analysis.explain(model, runs).states
    assert [card.state for card in cards if card.lifetime == np.inf] == [trap]
    assert np.isnan([card.population for card in cards]).all()

    with pytest.raises(dg.InputError, match="never pass"):
        model.transition_paths(trap, others[0], 1)
    with pytest.warns(dg.DeepGenMSMWarning, match="no population"):
        states = np.hstack([chunk for _, chunk in model.sampler.stream(3000, trajectories=10, seed=0)])
    assert (states[:, -1] == trap).any() and (states[:, 1:][states[:, :-1] == trap] == trap).all()
    drawn = systems.labels(model.sample_stationary(4000, seed=0))
    assert np.mean(drawn == 2) == pytest.approx(pi[trap], abs=0.03)

    ax = dg.plots.network(model)
    at_trap = next(text.get_position() for text in ax.texts if text.get_text() == str(trap))
    arrows = [text for text in ax.texts if getattr(text, "arrow_patch", None)]
    assert at_trap in [arrow.xy for arrow in arrows] and at_trap not in [arrow.xyann for arrow in arrows]

    verdict = dg.report(model, runs, tmp_path / "report.html")
    figures = verdict.figures
    assert figures["stationary_distribution"]["estimate"] == pi.tolist()
    assert not np.array(figures["transition_matrix"]["high"])[trap, others].any()
    (passage,) = (each for each in figures["pathways"] if each["target"] != trap)
    assert passage["arrival"] > 0.9 and passage["arrival_time"] == pytest.approx(32, rel=0.25)
    assert "runs that get there" in (tmp_path / "report.html").read_text()
    assert [check.passed for check in verdict.checks if check.name == "lag"] == [None]

    assert str(verdict).count("seen in one direction only") == 1
    assert str(verdict).splitlines()[:2] == [verdict.headline, verdict.next_step]
    for text in (said, str(verdict)):
        assert text.count(verdict.next_step) == 1 and "START.pdb" not in text


def test_a_fit_in_python_gives_its_advice_once(trapped):
    runs, model, _, _ = trapped
    assert sum("Add more runs" in note for note in model.info()["notes"]) == 1
    with warnings.catch_warnings(record=True, action="always") as caught:
        dg.fit(runs[:8], lag=2, n_states=3, method="ml", effort=0.05, progress=False)
    assert len(caught) > 1 and sum("Add more runs" in str(each.message) for each in caught) == 1


def test_runs_that_disagree_are_named_once(tmp_path):
    slow, fast = (np.array([[1 - rate, rate], [rate, 1 - rate]]) for rate in (0.02, 0.1))
    runs = [systems.emit(K, 3000, seed, means=systems.MEANS[:2]) for seed, K in enumerate([slow, fast])]
    np.save(tmp_path / "runs.npy", runs)
    options = ["--lag", 1, "--states", 2, "--method", "ml", "--effort", 0.05, "-o", tmp_path / "model.keras"]
    assert printed("fit", tmp_path / "runs.npy", *options).count("The runs disagree") == 1


def test_tests_without_power_do_not_pass(resampler, chain):
    few = {check.name: check.passed for check in dg.report(resampler, chain[:100]).checks}
    assert few["lag"] is not True and few["chapman_kolmogorov"] is not True
    many = {check.name: check.passed for check in dg.report(resampler, chain).checks}
    assert many["lag"] and many["chapman_kolmogorov"]


def test_a_level_timescale_of_real_md_passes_on_ten_crossings(ready_alanine, alanine):
    scan = analysis.lag_scan(ready_alanine, alanine)
    found = SimpleNamespace(
        model=ready_alanine, tested=ready_alanine, kinetics=ready_alanine.kinetics, scan=scan
    )
    assert [finding.code for finding in _converged(found)] == ["lag.converged"]


def test_a_timescale_of_zero_has_no_growth(ready_alanine, alanine):
    scan = analysis.lag_scan(ready_alanine, alanine, samples=2)
    found = SimpleNamespace(
        model=ready_alanine, tested=ready_alanine, scan=replace(scan, slowest=0 * scan.slowest)
    )
    assert [finding.code for finding in _converged(found)] == ["lag.untested"]


def test_a_doubt_of_the_fit_keeps_the_headline_from_passing(resampler, chain):
    model, doubt = resampler.copied(), Finding.note("choices.dropped", "Some runs blew up.")
    model.internals.fit = replace(model.internals.fit, findings=(doubt,))
    verdict = dg.report(model, chain[:10_000])
    assert "could not be settled" in verdict.headline and "Some runs blew up." in str(verdict)
