import mdtraj
import numpy as np
import pytest
import tensorflow as tf
from scipy.stats import ks_2samp

from tf_deepgenmsm._chemistry import heavy_atoms, spanning_tree
from tf_deepgenmsm._coordinates import learn_potential
from tf_deepgenmsm._coordinates.geometry import to_points
from tf_deepgenmsm._coordinates.internal.bond_tree import BondTree

from ..peptides import proline
from .test_molecules import enkephalin


class Chain:
    """One frame of a molecule, whose torsions about single bonds of the backbone are given random errors."""

    def __init__(self, molecule):
        self.top, self.settings = molecule.top, spanning_tree(molecule.top)
        self.tree, self.rng = BondTree(self.settings), np.random.default_rng(0)
        self.start = self.tree.measure(to_points(molecule.xyz[:1])).numpy()
        bonds = [{self.top.atom(k).name for k in ends} for ends in self.tree.quads[:, 1:3]]
        self.loose = np.flatnonzero(self.tree.is_first & [bond == {"CA", "C"} for bond in bonds])

    def blurred(self, width, count=2000):
        internal = np.repeat(self.start, count, 2)
        internal[2, self.loose] += self.rng.normal(0, width, (len(self.loose), count))
        return tf.constant(internal)

    def frames(self, internal):
        return to_points(self.tree.points(internal)).numpy()

    def potential(self, drawn, real):
        frames = self.frames(self.blurred(real))
        return learn_potential(self.settings, heavy_atoms(self.top), self.blurred(drawn), frames, 0)


def distances(frames, pairs):
    return mdtraj.compute_distances(mdtraj.Trajectory(np.array(frames), None), pairs)


@pytest.fixture(scope="module")
def chain():
    return Chain(enkephalin())


@pytest.fixture(scope="module")
def potential(chain):
    return chain.potential(drawn=0.15, real=0.1)


def test_there_is_none_where_the_draws_are_right(chain):
    assert chain.potential(drawn=0.1, real=0.1) is None


def test_the_gradient_is_that_of_automatic_differentiation(chain, potential):
    internal = chain.blurred(0.15, 20)
    with tf.GradientTape() as tape:
        tape.watch(internal)
        a, b = (tf.gather(chain.tree.points(internal), atoms, axis=1) for atoms in potential.pairs.T)
        inside = tf.minimum(tf.norm(a - b, axis=0) - potential.knots, 0)
        energy = tf.reduce_sum(potential.stiffness * inside**2) / 2
    exact = tape.gradient(energy, internal).numpy()[2, potential.nodes]
    found = potential.gradient(chain.tree.points(internal))
    np.testing.assert_allclose(found, exact, atol=1e-3 * np.abs(exact).max())


def test_the_steps_give_new_draws_the_real_distances(chain, potential):
    internal, real = chain.blurred(0.15), distances(chain.frames(chain.blurred(0.1)), potential.pairs)
    before, after = (
        ks_2samp(distances(to_points(points), potential.pairs), real).statistic.mean()
        for points in (chain.tree.points(internal), potential(internal))
    )
    sampling = 0.87 * np.sqrt(2 / len(real))  # the mean statistic of two samples of one distribution
    assert after - sampling < (before - sampling) / 3


@pytest.mark.parametrize("load", [enkephalin, proline])
def test_the_steps_stretch_no_bond_even_in_a_ring(load):
    chain = Chain(load())
    potential, internal = chain.potential(drawn=0.2, real=0.1), chain.blurred(0.2, 50)
    before, after = chain.frames(internal), to_points(potential(internal))
    bonds = [[a.index, b.index] for a, b in chain.top.bonds]
    assert np.abs(after - before).max() > 0.01
    np.testing.assert_allclose(distances(after, bonds), distances(before, bonds), atol=1e-5)
