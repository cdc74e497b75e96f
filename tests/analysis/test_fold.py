"""The quality figures of a protein, and the verdict on each way of being wrong."""

import mdtraj
import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._coordinates.geometry import aligned
from tf_deepgenmsm._workflows.report.defects import defects


@pytest.fixture(scope="module")
def parts(chignolin):
    """Three interleaved samples of one run, so that they differ only by noise."""
    frames = chignolin.frames[:]
    frames = aligned(frames, frames[0])
    return frames[::24], frames[8::24], dg.read_trajectories(frames[16::24], top=chignolin.topology)


def judged(frames, parts):
    quality = dg.analysis.frame_quality(
        frames, parts[2], held_out=parts[1], force_field=["amber99sbildn.xml"]
    )
    return quality, " ".join(map(str, defects(quality, should_be_new=True)))


def test_real_frames_pass_and_the_figures_are_mdtrajs(parts):
    quality, found = judged(parts[0], parts)
    assert not found and quality.column == "held-out MD"
    run = mdtraj.Trajectory(parts[0].copy(), parts[2].topology)
    alpha, fold = run.top.select("name CA"), quality.folds[0]
    run.superpose(mdtraj.Trajectory(parts[2].frames[:1], run.top), atom_indices=alpha)
    np.testing.assert_allclose(fold.rmsf, np.sqrt(np.var(run.xyz[:, alpha], 0).sum(1)), atol=1e-4)
    assert fold.contacts[0, 9] == np.mean(mdtraj.compute_contacts(run, [[0, 9]], "ca")[0] < 0.8)
    assert 2 < fold.hydrogen_bonds.mean() < 4 and 0.1 < fold.helix.max() < 1
    assert fold.residues[1] == "TYR2"


@pytest.mark.slow
def test_each_fault_is_named(parts):
    made, _, data = parts
    radius = mdtraj.compute_rg(mdtraj.Trajectory(made, data.topology))
    noise = np.random.default_rng(0).normal(0, 0.05, made.shape)
    for frames, expected in [
        (-made, ["wrong chirality", "the wrong torsions"]),
        (made + noise, ["clashes", "distorted bonds", "too high an energy"]),
        (made[np.argsort(radius)[-30:]], ["size", "contacts", "hydrogen bonds", "secondary structure"]),
        (made[0] + noise / 20, ["the wrong fluctuations"]),
        (data.frames[:] + noise / 500, ["too little that is new"]),
    ]:
        found = judged(frames, parts)[1]
        assert all(defect in found for defect in expected), found
    assert found.count("Generated") == 1  # copies are wrong in no other way


@pytest.mark.slow
def test_the_other_column_says_whether_it_was_seen(ready_chignolin, chignolin, parts):
    assert dg.analysis.generator_quality(ready_chignolin, chignolin, count=20).unseen
    other = dg.analysis.generator_quality(ready_chignolin, parts[2], count=20)
    assert other.column == "other MD" and "No MD was held out" in str(other)
    assert dg.analysis.generator_quality(ready_chignolin, parts[2], held_out=parts[1], count=20).unseen


def test_a_loose_ion_does_not_hide_a_frozen_protein(parts):
    made, real, data = parts
    topology = data.topology.copy()
    topology.add_atom("NA", mdtraj.element.sodium, topology.add_residue("NA", topology.add_chain()))
    ion = np.random.default_rng(0).normal(0, 3, (len(made), 1, 3))
    frozen, real, fitted = (np.hstack([xyz + 0 * made, ion]) for xyz in (made[0], real, data.frames[:]))
    reference = dg.read_trajectories(fitted, top=topology, select="all")
    assert dg.analysis.frame_quality(frozen, reference, held_out=real).figures["rmsf_ratio"][0] < 0.05


def test_a_distorted_bond_is_named_by_its_atoms(parts):
    made, topology = parts[0][:40].copy(), parts[2].topology
    carbon, oxygen = (topology.residue(1).atom(name).index for name in ("CZ", "OH"))
    made[:, oxygen] += 0.1 * (made[:, oxygen] - made[:, carbon])
    quality = dg.analysis.frame_quality(made, parts[2], held_out=parts[1][:40], force_field="none.xml")
    assert "The worst is CZ-OH of TYR2." in " ".join(map(str, defects(quality, should_be_new=False)))
