import json

import mdtraj
import numpy as np
import pytest
from scipy.signal import lfilter

import tf_deepgenmsm as dg
from tf_deepgenmsm import analysis, plots
from tf_deepgenmsm._data import FrameSpec
from tf_deepgenmsm._workflows.report.checks import motion_finding
from tf_deepgenmsm.analysis._motion_measures import MoleculeMeasures, TableMeasures

from ..conftest import fit
from ..systems import FIXTURES, MEANS, PI, WIDTH, K, path_of

KEPT = 0.8  # of the place within a state, after one frame


def drifting(steps, seed):
    """The three-state chain, with noise that follows an AR(1) process."""
    shocks = np.random.default_rng([seed, 1]).normal(0, WIDTH * np.sqrt(1 - KEPT**2), (steps, 2))
    return (MEANS[path_of(K, steps, seed)] + lfilter([1], [1, -KEPT], shocks, axis=0)).astype(np.float32)


def test_a_chain_with_white_noise_passes(generator, chain):
    found = analysis.motion(generator, chain)
    assert found.passed and not found.held_out and found.blocks == 25
    np.testing.assert_array_equal(found.times, [2, 4, 8, 16, 32])
    np.testing.assert_allclose(found.step_ratio.estimate, 1, atol=0.1)
    means = MEANS - PI @ MEANS
    slow = [np.diag(means.T * PI @ np.linalg.matrix_power(K, n) @ means) for n in found.gaps]
    exact = np.mean(slow / (PI @ means**2 + WIDTH**2), 1)
    np.testing.assert_allclose(found.md_correlations.estimate, exact, atol=0.05)
    np.testing.assert_allclose(found.correlations.estimate, exact, atol=0.05)
    md, ours = plots.motion(found, "steps").lines
    assert (md.get_label(), ours.get_label()) == ("all the unbiased MD", "emulated")
    np.testing.assert_array_equal(ours.get_ydata(), found.steps.estimate)
    with pytest.raises(dg.InputError, match="kind must be"):
        plots.motion(found, "step")


def test_frames_without_memory_fail_where_the_data_have_some(generator):
    frames = drifting(20_000, 1)
    found = analysis.motion(generator, frames, memory=False)
    assert found.passed is False and not found.held_out and found.step_ratio.low[0] > 1.2
    finding = motion_finding(found)
    assert finding.fails and "unlike all the unbiased MD" in str(finding)


@pytest.mark.parametrize("length", [6, 40, 300])
def test_thin_data_neither_pass_nor_fail(generator, chain, length):
    found = analysis.motion(generator, chain[:length])
    assert found.passed is None and motion_finding(found).code == "motion.unsettled"


def test_short_runs_are_judged_at_the_gaps_that_they_reach(generator, chain):
    found = analysis.motion(generator, list(chain[:6000].reshape(-1, 6, 2)))
    assert found.gaps.tolist() == [1, 2, 4] and found.passed


def test_a_model_that_cannot_emulate_gets_a_note(resampler, chain):
    with pytest.raises(dg.InputError, match="can't emulate: it resamples"):
        analysis.motion(resampler, chain)
    verdict = dg.report(resampler, chain[:10_000])
    (check,) = (check for check in verdict.checks if "no memory" in check.text)
    assert check.name == "caution" and check.passed is None and verdict.figures["motion"] is None
    assert verdict.headline == "This model passes every check."


def test_the_autocorrelation_has_the_part_within_states(generator, resampler):
    frames, lags = drifting(60_000, 1), np.arange(13)
    a = MEANS[:, 0] - PI @ MEANS[:, 0]
    between = np.array([(PI * a) @ np.linalg.matrix_power(K, n) @ a for n in lags])
    inside = frames[:, 1] - MEANS[path_of(K, 60_000, 1), 1]
    values = MEANS[path_of(K, 60_000, 1), 0] + inside * 3 / WIDTH
    found = analysis.autocorrelation(generator, frames, values, 12)[1]
    np.testing.assert_allclose(found, (between + 9 * KEPT**lags) / (between[0] + 9), atol=0.02)
    of_states_alone = analysis.autocorrelation(resampler, frames, values, 12)[1]
    np.testing.assert_allclose(of_states_alone[1:], between[1:] / (between[0] + 9), atol=0.02)

    runs = list(frames.reshape(-1, 4, 2)[:3000])
    beyond_the_runs = analysis.autocorrelation(generator, runs, inside[:12_000], 12)[1]
    np.testing.assert_allclose(beyond_the_runs, KEPT**lags, atol=0.04)


def test_steps_of_tables_wrap_angles_and_count_changed_labels():
    spec = FrameSpec((3,), periodic={0: (-180, 180)}, categories={1: (0, 7)})
    frames = np.array([[170.0, 0, 5], [-170.0, 7, 5]])
    measures = TableMeasures(spec, frames)
    np.testing.assert_allclose(measures.steps(frames[None], 1), [[np.sqrt((2**2 + 1 + 0) / 3)]])
    assert measures.observables(frames).shape == (2, 4)


def test_steps_of_molecules_are_the_rmsd_of_heavy_atoms():
    real = mdtraj.load(FIXTURES / "enkephalin.xtc", top=FIXTURES / "enkephalin.pdb")[:6]
    heavy = real.atom_slice(real.top.select("element != H"))
    found = MoleculeMeasures(FrameSpec(real.xyz.shape[1:], topology=real.top)).steps(real.xyz[None], 2)
    np.testing.assert_allclose(
        found[0], [mdtraj.rmsd(heavy[t + 2], heavy[t])[0] for t in range(4)], atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no trajectory", "ignore:A slow process is missing")
def test_emulated_frames_pass_where_generated_ones_fail():
    frames = drifting(40_000, 0)
    model = fit(frames, lag=1, n_states=3, effort=0.5)
    assert motion_finding(analysis.motion(model, frames, memory=False)).code == "motion.differs"
    assert motion_finding(analysis.motion(model, frames)).code == "motion.agrees"


@pytest.mark.slow
def test_the_report_has_a_check_and_plots(generator, chain, tmp_path):
    verdict = dg.report(generator, chain, tmp_path / "report.html")
    assert [check.passed for check in verdict.checks if check.name == "motion"] == [True]
    assert json.loads(json.dumps(verdict.to_dict()))["figures"]["motion"]["gaps"] == [1, 2, 4, 8, 16]
    assert "The size of steps at each gap" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_alanine_passes_even_without_memory(ready_alanine, alanine):
    found = analysis.motion(ready_alanine, alanine, memory=False)
    assert found.passed and found.held_out and found.step_unit == "nm"
