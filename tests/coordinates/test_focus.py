"""Features see only what the states are about, and can't tell like things apart."""

import mdtraj
import numpy as np
import pytest

import tf_deepgenmsm as dg
from tf_deepgenmsm._common.tensorflow_tools import copy_layer
from tf_deepgenmsm._hyperparameters.focus import choose_focus
from tf_deepgenmsm._hyperparameters.prepared_data import PreparedData

from ..ligands import complex_of, exchanged, host_guest

KINDS = ["torsions", "contacts", "both", "distances"]


def features_of(data, kind, focus=None, ligand="none", symmetry=True):
    layer = PreparedData(data, 0, choose_focus(data, focus, ligand, symmetry).focus).layer(kind)
    return lambda frames: copy_layer(layer)(frames).numpy()


@pytest.fixture(scope="module")
def dimer(chignolin):
    one, other = (
        mdtraj.Trajectory(chignolin.frames[k : k + 2000 : 20], chignolin.topology) for k in (0, 3000)
    )
    other.xyz += np.float32([1.6, 0, 0])
    return dg.read_trajectories(one.stack(other))


@pytest.mark.parametrize("kind", KINDS)
def test_exchanging_identical_chains_changes_no_feature(dimer, kind):
    frames = dimer[0]
    swapped = exchanged(frames, range(166), range(166, 332))
    alike, apart = (features_of(dimer, kind, symmetry=symmetry) for symmetry in (True, False))
    np.testing.assert_allclose(alike(swapped), alike(frames), atol=1e-3)
    assert alike(frames).std(0).mean() > 0.2
    assert np.abs(apart(swapped) - apart(frames)).max() > 1


@pytest.mark.parametrize(
    ("kind", "ligand"), [*((kind, "none") for kind in KINDS), ("contacts", "resname MOL")]
)
def test_turning_a_ring_by_one_repeat_changes_no_feature(kind, ligand):
    data = dg.read_trajectories(host_guest())
    frames = data[0]
    turned = np.concatenate([np.roll(frames[:, :147], 21, 1), frames[:, 147:]], 1)
    alike, apart = (features_of(data, kind, ligand=ligand, symmetry=symmetry) for symmetry in (True, False))
    np.testing.assert_allclose(alike(turned), alike(frames), atol=1e-3)
    assert np.abs(apart(turned) - apart(frames)).max() > 1


@pytest.mark.parametrize("kind", [*KINDS, "cartesian"])
def test_atoms_outside_the_focus_are_not_seen(chignolin, kind):
    features, frames = features_of(chignolin, kind, "resid 2 to 6"), chignolin.frames[:50]
    outside, inside = frames.copy(), frames.copy()
    for moved, text in ((outside, "resid 0 8 9"), (inside, "resid 4")):
        moved[:, chignolin.topology.select(text)] += np.float32(0.3)
    np.testing.assert_array_equal(features(outside), features(frames))
    assert np.abs(features(inside) - features(frames)).max() > 0.3


def test_a_ligands_features_show_its_place_and_nothing_else():
    places = np.column_stack([np.arange(90) % 3, np.zeros(90, int)])
    data = dg.read_trajectories(complex_of(places))
    features, frames = features_of(data, "contacts", ligand="auto"), data[0]
    values = features(frames)
    assert np.ptp(values[::3], axis=0).max() == 0
    np.testing.assert_allclose(
        features(exchanged(frames, range(166, 169), range(169, 172))), values, atol=1e-5
    )
    gaps = np.linalg.norm(values[:, None] - values, axis=2)
    same = places[:, :1] == places[:, 0]
    assert gaps[same].max() < gaps[~same].min()


def test_a_focus_and_a_ligand_are_both_seen():
    data = dg.read_trajectories(complex_of(np.arange(90) % 2))
    shape, place = features_of(data, "torsions", "resid 2 to 6"), features_of(data, "contacts", ligand="auto")
    both = features_of(data, "torsions", "resid 2 to 6", "auto")
    np.testing.assert_array_equal(both(data[0]), np.hstack([shape(data[0]), place(data[0])]))
