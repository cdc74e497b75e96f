"""The generator for proteins and complexes, from the fit to its frames."""

import logging

import keras
import mdtraj
import numpy as np
import openmm
import pytest
from openmm import app
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

import tf_deepgenmsm as dg
from tf_deepgenmsm._models.generators.regions import _coupling

from ...conftest import fit
from ...peptides import mixture

pytestmark = pytest.mark.filterwarnings("ignore::tf_deepgenmsm.DeepGenMSMWarning")


def assert_sound(quality):
    figures = {name: pair[0] for name, pair in quality.figures.items()}
    assert figures["wrong_chirality"] == 0
    assert figures["clashes"] <= quality.figures["clashes"][1] + 0.03
    for values in (quality.bonds[0], quality.angles[0]):
        low, high = np.quantile(values.std(0), [0.01, 0.99])
        assert 0.85 < low < high < 1.15
    return figures


@pytest.mark.slow
def test_chignolin(chignolin):
    data = dg.read_trajectories(chignolin.frames[:4800], top=chignolin.topology)
    model = fit(data, lag=10, n_states=3, effort=0.2)
    quality = dg.analysis.generator_quality(model, data, count=1500)
    figures = assert_sound(quality)
    assert model.internals.landing.kind == "assembled" and quality.unseen
    assert figures["rmsf_ratio"] == pytest.approx(1, abs=0.1) and figures["rmsf_correlation"] > 0.95
    assert figures["radius_ratio"] == pytest.approx(1, abs=0.02)
    assert figures["hydrogen_bond_ratio"] == pytest.approx(1, abs=0.07)
    assert figures["torsion_js_mean"] < 0.01 and figures["contact_error"] < 0.04
    assert figures["energy_excess_per_atom"] < 0.4
    sets = model.sample_stationary(1500, seed=0), data.frames[:]
    ours, real = (np.sin(mdtraj.compute_omega(mdtraj.Trajectory(xyz, data.topology))[1]) for xyz in sets)
    excess = np.abs(ours.std(0) / real.std(0) - 1)
    assert excess[1:].max() < 0.1 and excess[0] < 0.25  # the first is the sum of two fragments' torsions
    assert figures["nearest_rmsd"] > 0.7 * quality.figures["nearest_rmsd"][1]


@pytest.mark.slow
def test_a_nucleic_acid_a_disulfide_and_an_ion():
    data = dg.read_trajectories(mixture(), select="all")
    model = fit(data, lag=2, n_states=2, effort=0.1)
    quality = dg.analysis.generator_quality(model, data, count=1500, force_field=["amber99sbildn.xml"])
    figures = assert_sound(quality)
    assert not quality.notes and data.topology.n_chains == 3
    assert figures["radius_ratio"] == pytest.approx(1, abs=0.03)
    assert figures["energy_excess_per_atom"] < 1


@pytest.mark.slow
def test_a_loose_partner_tumbles_whole(alanine):
    rng, one = np.random.default_rng(0), mdtraj.Trajectory(alanine.frames[:2000], alanine.topology)
    away = Rotation.random(2000, rng).apply([2, 0, 0])[:, None]
    turned = alanine.frames[2000:4000] @ Rotation.random(2000, rng).as_matrix()
    two = one.stack(mdtraj.Trajectory(turned + away, one.top))
    frames = fit(two, lag=5, n_states=2, effort=0.1).sample_stationary(1500, seed=0)
    assert_sound(dg.analysis.frame_quality(frames, two, held_out=two))
    apart = frames[:, 22:].mean(1) - frames[:, :22].mean(1)
    assert np.linalg.norm(apart, axis=1).mean() == pytest.approx(2, abs=0.1)
    assert np.abs(apart.mean(0)).max() < 0.3  # it is on every side


@pytest.mark.slow
def test_beads_without_bonds(chignolin):
    run = mdtraj.Trajectory(chignolin.frames[:3000], chignolin.topology)
    beads = run.atom_slice(run.top.select("name CA"))
    frames = fit(beads, lag=10, n_states=2, effort=0.1).generate(1, trajectories=3000, start=beads, seed=0)
    made, real = (np.array([pdist(frame) for frame in xyz]) for xyz in (frames[:, 0], beads.xyz))
    np.testing.assert_allclose(made.mean(0), real.mean(0), rtol=0.04)
    np.testing.assert_allclose(made.std(0), real.std(0), rtol=0.2)
    assert made.min() > 0.9 * real.min()


@pytest.mark.slow
def test_it_trains_under_keras_and_a_network_of_your_own_fits_the_space(chignolin, brief_calibration):
    data = dg.read_trajectories(chignolin.frames[:300], top=chignolin.topology)
    source = fit(data, lag=1, n_states=2, method="ml", effort=0.05)
    for options in ({}, {"noise_size": 8}):
        model = dg.DeepGenMSM.from_resample(source, data, **options)
        model.compile(keras.optimizers.Adam(3e-3), loss="ed")
        losses = model.fit(dg.lagged_dataset(data, 1, batch_size=32), epochs=6, verbose=0).history["loss"]
        assert np.mean(losses[-2:]) < losses[0]
        bonds = np.array([[a.index, b.index] for a, b in data.topology.bonds])
        lengths = mdtraj.compute_distances(mdtraj.Trajectory(model.generate(3, seed=0), data.topology), bonds)
        assert 0.08 < lengths.min() < lengths.max() < 0.19


@pytest.mark.slow
def test_the_frames_set_aside_never_reach_the_generator(chignolin):
    frames = chignolin.frames[:1000]
    data = dg.read_trajectories(frames, top=chignolin.topology)
    model = fit(data, lag=1, n_states=2, method="ml", effort=0.05)
    shown, aside = model.internals.set_aside_in(data).parts(data, 1000)
    assert len(shown) + len(aside) == 1000 and 50 < len(aside) < 150
    drawn = mdtraj.Trajectory(model.sample_stationary(5000, seed=0), data.topology)
    nearest = [
        [mdtraj.rmsd(drawn, mdtraj.Trajectory(frame, data.topology)).min() for frame in part]
        for part in (shown[::10], aside)
    ]
    assert np.median(nearest[0]) < 0.005 and np.min(nearest[1]) > 0.03
    assert model.internals.set_aside_in(chignolin) is None


@pytest.mark.slow
def test_more_chains_than_a_request_holds_give_the_same_frames(ready_chignolin, chignolin):
    assert ready_chignolin.info()["max_frames"] == 3 * 2**18 // 166
    whole, cut = dg.open_sampler(ready_chignolin), type(ready_chignolin.sampler)(ready_chignolin._signatures)
    cut.description["max_frames"] = 4
    for start in ({}, {"state": 1}, {"start": chignolin.frames.sample(6)}):
        expected = whole.generate(2, trajectories=6, seed=1, **start)
        np.testing.assert_allclose(cut.generate(2, trajectories=6, seed=1, **start), expected, atol=1e-3)


@pytest.mark.slow
def test_the_number_of_cores_changes_no_frame(ready_chignolin, monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr("tf_deepgenmsm._models.graph_parts.core_count", lambda n=cores: n)
        paths = ready_chignolin.transition_paths(0, 1, 3, seed=1)
        found.append(np.concatenate([ready_chignolin.generate(5, seed=1), *paths]))
    np.testing.assert_allclose(*found, atol=1e-3)


def test_a_long_generation_shows_progress(generator, monkeypatch, capsys, caplog):
    generator.generate(10, seed=0)
    assert not capsys.readouterr().err
    monkeypatch.setattr("tf_deepgenmsm._serving.progress._QUIET_SECONDS", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")  # as in a notebook, which is no terminal
    with caplog.at_level(logging.INFO, "tf_deepgenmsm"):
        generator.generate(10, seed=0)
    assert "Generated 1 of 10 frames" in capsys.readouterr().err
    with caplog.at_level(logging.WARNING, "tf_deepgenmsm"):
        generator.generate(10, seed=0)
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_openmm_runs_from_unrelaxed_seeds(ready_chignolin, tmp_path):
    for path in dg.propose_seeds(ready_chignolin, tmp_path, count=2):
        pdb = app.PDBFile(str(path))
        field = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
        integrator = openmm.LangevinMiddleIntegrator(380, 1, 0.002)
        integrator.setRandomNumberSeed(1)
        context = openmm.Context(field.createSystem(pdb.topology, constraints=app.HBonds), integrator)
        context.setPositions(pdb.positions)
        integrator.step(500)
        state = context.getState(getEnergy=True)
        assert state.getKineticEnergy()._value < 1.5 * 166 * 3.16 and state.getPotentialEnergy()._value < 0


def test_couplings_that_chance_explains_are_dropped():
    rng, n = np.random.default_rng(0), 40
    along = np.sqrt(n) * np.linalg.qr(np.c_[np.ones(n), rng.normal(size=(n, 12))])[0][:, 1:]
    scores = rng.normal(size=(n, 4000))
    scores[:, 0] = 0.9 * along[:, 3] + 0.3 * scores[:, 0]
    coupling = _coupling(along, scores - scores.mean(0), n)
    assert coupling[3, 0] == pytest.approx(0.9, abs=0.1)
    assert coupling[:, 1:].any(0).mean() == pytest.approx(0.01, abs=0.004)
