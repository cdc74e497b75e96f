"""Reading moves a molecule only to bring it into touch, or to keep its path continuous."""

import itertools

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from tf_deepgenmsm import read_trajectories

from ..samples import CUBE, TRICLINIC, assert_same_shape, build, wrapped

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")


def rods(*sizes):
    """Straight molecules along x that all start at the origin."""
    residues = {f"M{m}X": [(f"C{k}", "C", (0.15 * k, 0, 0)) for k in range(n)] for m, n in enumerate(sizes)}
    ends = set(np.cumsum(sizes))
    return build(residues, [(k - 1, k) for k in range(1, sum(sizes)) if k not in ends])


def placed(system, places, box=None):
    """With each molecule moved by `places` [frames, molecules, 3]."""
    molecule = [atom.residue.index for atom in system.topology.atoms]
    frames = mdtraj.Trajectory(system.xyz + np.asarray(places)[:, molecule], system.topology)
    if box is not None:
        frames.unitcell_vectors = np.repeat(box[None], len(frames), 0)
    return frames


def test_a_ligand_on_a_long_tail_stays_bound(case):
    case("complex-torn-apart")
    stored = mdtraj.load("complex.xtc", top="complex.pdb")
    assert_array_equal(read_trajectories("complex.xtc", top="complex.pdb")[0], stored.xyz)


@pytest.mark.parametrize("box", [CUBE * 4 / 3, TRICLINIC], ids=["cube", "triclinic"])
def test_wrapped_partners_are_gathered_by_their_contacts(box):
    """The second binds the tip of the first, over half a box from its centre. The third binds the second."""
    offsets = np.random.default_rng(0).uniform(-6, 6, (40, 1, 3))
    whole = placed(rods(15, 9, 3), offsets + [[0, 0, 0], [2.1, 0.35, 0], [3.0, 0.7, 0]])
    assert_same_shape(read_trajectories(wrapped(whole, box))[0], whole.xyz)


def test_a_contact_as_stored_is_never_given_up_for_a_nearer_image():
    stored = placed(rods(17, 2), [[[0, 0, 0], [2.6, 0.3, 0]]], CUBE)
    ligand, host = stored.xyz[0, 17:], stored.xyz[0, :17]
    assert cdist(ligand - CUBE[0], host).min() > cdist(ligand, host).min()
    stored.xyz[0, 17:, 0] += 0.1
    assert cdist(ligand - CUBE[0], host).min() < cdist(ligand, host).min() < 0.45
    assert_array_equal(read_trajectories(stored)[0], stored.xyz)


def test_a_free_ligand_keeps_a_continuous_path():
    path = np.zeros((60, 2, 3)) + 0.5
    path[:, 1] = np.linspace([2.5, 2, 2], [3.6, 2, 2], 60)
    path[:, 1, 1:] += 0.02 * np.random.default_rng(0).normal(size=(60, 2))
    whole = placed(rods(4, 2), path * [1, 1, 0.5] + [0.6, 0, 0])
    whole.xyz[:, 4:, 0] -= 0.6
    read = read_trajectories(wrapped(whole, CUBE))[0]
    assert np.abs(np.diff(wrapped(whole, CUBE).xyz, axis=0)).max() > 2.5
    assert_same_shape(read, whole.xyz)


def test_a_free_ligand_that_was_unwrapped_is_not_moved():
    path = np.zeros((50, 2, 3))
    path[:, 1] = np.linspace([0, 1.5, 1.5], [9, 1.5, 1.5], 50)
    stored = placed(rods(4, 2), path, CUBE)
    assert_array_equal(read_trajectories(stored)[0], stored.xyz)


def test_a_box_that_was_not_turned_with_the_fit_moves_nothing(case):
    case("fitted-stale-box")
    stored = mdtraj.load("fitted.xtc", top="system.pdb")
    assert_array_equal(read_trajectories("fitted.xtc", top="system.pdb")[0], stored.xyz)


@pytest.mark.parametrize("seed", range(3))
def test_any_fitted_run_is_left_as_it_is(peptide, seed):
    rng, protein = np.random.default_rng(seed), peptide[0].center_coordinates()
    free = [place for place in rng.uniform(-1.5, 1.5, (600, 3)) if cdist([place], protein.xyz[0]).min() > 0.5]
    turned = Rotation.random(len(free), rng).apply(free)
    turned = turned[cdist(turned, protein.xyz[0]).min(1) > 0.5][:200]
    ligand = placed(rods(2), turned[:, None])
    fitted = protein[[0] * len(ligand)].stack(ligand)
    fitted.time, fitted.unitcell_vectors = ligand.time, np.repeat(CUBE[None], len(ligand), 0)
    assert_array_equal(read_trajectories(fitted)[0], fitted.xyz)


def test_every_image_of_a_bound_ligand_gives_the_same_frame():
    cells = np.array(list(itertools.product((-2, 0, 1), repeat=3)))
    places = np.zeros((len(cells), 2, 3)) + [[0, 0, 0], [0.2, 0.35, 0]]
    bound = placed(rods(6, 2), places)
    places[:, 1] += cells @ TRICLINIC
    assert_same_shape(read_trajectories(placed(rods(6, 2), places, TRICLINIC))[0], bound.xyz)


def test_a_ligand_that_crosses_the_box_binds_on_the_other_side():
    x = np.concatenate([np.arange(1.5, 3.6, 0.1), np.full(30, 3.6)])
    path = np.zeros((len(x), 2, 3))
    path[:, 1, 0], path[:, 1, 1] = (x + 2) % 4 - 2, 0.2
    stored = placed(rods(4, 2), path, 4 * np.eye(3))
    assert_array_equal(read_trajectories(stored)[0][-30:], stored.xyz[-30:])
