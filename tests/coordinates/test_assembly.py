"""The parts that assemble a large molecule, each against an independent route."""

import mdtraj
import networkx as nx
import numpy as np
import pytest
import tensorflow as tf
from scipy.spatial.distance import pdist, squareform
from scipy.spatial.transform import Rotation

from tf_deepgenmsm._chemistry import AtomTypes
from tf_deepgenmsm._chemistry.bond_forest import forest_of, linked_graph
from tf_deepgenmsm._chemistry.bonds import bond_graph
from tf_deepgenmsm._coordinates.assembly.global_shape import GlobalShape
from tf_deepgenmsm._coordinates.assembly.learn import _leading, learn_assembled
from tf_deepgenmsm._coordinates.assembly.local_geometry import ZMatrix
from tf_deepgenmsm._coordinates.assembly.neighbours import BARRED, Neighbours
from tf_deepgenmsm._coordinates.assembly.packing_forces import PackingForces
from tf_deepgenmsm._coordinates.assembly.relaxation import Restraints, curvature, with_exact_bonds
from tf_deepgenmsm._coordinates.assembly.torsion_map import TorsionMap
from tf_deepgenmsm._coordinates.stiff import InternalSample, wrapped

from ..peptides import disulfide_ring, mixture, villin


def skeleton_of(molecule):
    graph = linked_graph(molecule.top, molecule.xyz)
    return ZMatrix(forest_of(graph, [atom.residue.index for atom in molecule.top.atoms]))


@pytest.mark.slow
@pytest.mark.parametrize("load", [villin, mixture, disulfide_ring])
def test_each_molecule_is_built_again_from_its_internal_coordinates(load):
    molecule = load()[:3]
    z_matrix = skeleton_of(molecule)
    built = z_matrix.build(z_matrix.measure(molecule.xyz.T)).numpy().T
    assert nx.utils.edges_equal(z_matrix.graph().edges, bond_graph(molecule.top).edges)
    for k in range(z_matrix.molecule.max() + 1):
        ours, real = (xyz[-1, z_matrix.molecule == k].astype(float) for xyz in (built, molecule.xyz))
        if len(real) > 1:  # a rotation must do it, not a mirror
            assert (
                Rotation.align_vectors(ours - ours.mean(0), real - real.mean(0))[1] < 2e-3 * len(real) ** 0.5
            )


@pytest.mark.slow
def test_fragments_hold_together_and_keep_small_rings_whole():
    z_matrix = skeleton_of(mixture())
    trees = z_matrix.graph(closed=False)
    for k in range(z_matrix.fragment.max() + 1):
        assert nx.is_connected(trees.subgraph(np.flatnonzero(z_matrix.fragment == k).tolist()))
    rings = list(nx.simple_cycles(z_matrix.graph(), 6))
    assert len(rings) == 5  # two sugars, a purine and a pyrimidine
    assert all(len(set(z_matrix.fragment[ring])) == 1 for ring in rings)


@pytest.mark.slow
def test_the_restraints_gradient_is_that_of_their_energy():
    molecule, rng = mixture(), np.random.default_rng(0)
    z_matrix = skeleton_of(molecule)
    targets = z_matrix.measure(molecule.xyz[:4].T)
    stiffness = np.float32(rng.uniform(1, 2, (3, z_matrix.size, 1)) * z_matrix.free[..., None])
    points = tf.constant(molecule.xyz[100:104].T)
    gradient = np.stack(Restraints(z_matrix, targets, stiffness).gradient(tf.unstack(points)))

    def energy(xyz):
        frames, quads = mdtraj.Trajectory(xyz.T, molecule.top), z_matrix.quads
        r = mdtraj.compute_distances(frames, quads[:, 2:]).T - targets[0].numpy()
        theta = np.nan_to_num(mdtraj.compute_angles(frames, quads[:, 1:]).T) - targets[1].numpy()
        phi = np.nan_to_num(mdtraj.compute_dihedrals(frames, quads).T) - targets[2].numpy()
        return np.sum(stiffness * np.array([r**2 / 2, 1 - np.cos(theta), 1 - np.cos(phi)], float), (0, 1))

    for _ in range(5):
        step = np.float32(rng.normal(0, 3e-4, points.shape))
        change = (energy(points.numpy() + step) - energy(points.numpy() - step)) / 2
        np.testing.assert_allclose((gradient * step).sum((0, 1)), change, rtol=0.01, atol=5e-5)
        assert np.abs(change).max() > 2e-3


@pytest.mark.parametrize("load", [villin, mixture])
def test_close_pairs_are_those_of_a_full_search(load):
    molecule = load()[:3]
    graph, n = bond_graph(molecule.top), molecule.n_atoms
    reach = np.random.default_rng(0).uniform(0.1, 0.3, n)
    bonds = nx.floyd_warshall_numpy(graph)
    far = np.triu(bonds > 3)
    labels = {(a, b): 7 if far[a, b] else BARRED for a, b in np.argwhere(np.triu(bonds <= 4, 1)).tolist()}
    a, b, frame, label = (part.numpy() for part in Neighbours(reach, labels)(molecule.xyz.T, 0.05))
    np.testing.assert_array_equal(label, 7 * (bonds[a, b] == 4))
    for k, xyz in enumerate(molecule.xyz):
        gap = squareform(pdist(xyz)) - reach - reach[:, None] - 0.05
        found = np.zeros((n, n), int)
        np.add.at(found, (a[frame == k], b[frame == k]), 1)
        clear = np.abs(gap) > 1e-4
        np.testing.assert_array_equal(found[clear], (far & (gap < 0))[clear])
        assert found.sum() > n


def test_packing_forces_follow_their_table():
    packing = PackingForces({"kinds": [0, 1, 1], "reach": [0.2, 0.2], "bonds": [[1, 2]], "bonded": 3})
    packing.force.assign(np.outer([9, 1, 1, 9], 100 * np.maximum(0.4 - packing.knots, 0)))
    packing.floor.assign(np.full(4, 0.2))
    frames = np.float32(
        [[[0, 0, 0], [0.253, 0, 0], [0.253, 0.9, 0]], [[0, 0, 0], [0, 0.1, 0], [0, 0.1, 0.5]]]
    )
    gradient = packing.gradient(frames.T, packing.pairs(frames.T)).numpy().T
    expected = [[[14.7, 0, 0], [-14.7, 0, 0], [0, 0, 0]], [[0, 30, 0], [0, -30, 0], [0, 0, 0]]]
    np.testing.assert_allclose(gradient, expected, atol=1e-3)
    assert packing.clashes(frames.T).numpy().tolist() == [False, True]
    assert packing.within(frames)[1, [5, 20, 30]].tolist() == [0, 0.5, 1]


def test_a_tumbling_partner_keeps_its_shape_and_its_place(alanine):
    rng, frames = np.random.default_rng(0), alanine.frames[:1200]
    turned = frames[600:] @ Rotation.random(600, rng).as_matrix() + rng.normal(0, 2, (600, 1, 3))
    both = np.float32(np.concatenate([frames[:600], turned], 1))
    shape = GlobalShape.learn(both, np.arange(44), np.repeat([0, 1], 22))
    back = shape.decode(shape.encode(both[:20].T)).numpy().T
    np.testing.assert_allclose([pdist(x) for x in back], [pdist(x) for x in both[:20]], atol=5e-3)


def test_beads_are_linked_along_their_chain_only(chignolin):
    run = mdtraj.Trajectory(chignolin.frames.sample(500), chignolin.topology)
    trace = run.atom_slice(run.top.select("name CA"))
    graph = linked_graph(trace.top, trace.xyz)
    assert sorted(graph.edges) == [(k, k + 1) for k in range(9)]
    assert 0.2 < AtomTypes.of(trace.top, graph, trace.xyz).radius[0] < 0.35


def test_the_rounding_of_files_is_taken_out_of_the_widths():
    rng = np.random.default_rng(0)
    direction = Rotation.random(4000, rng).apply([1, 0, 0])
    start = rng.uniform(size=(4000, 3))
    frames = np.stack([start, start + direction * rng.normal(0.1, 0.0005, (4000, 1))], 1)

    def width(xyz):
        measured = InternalSample.of(
            lambda x: tf.stack([tf.norm(x[:, 1:] - x[:, :1], axis=0)] * 3), np.float32(xyz)
        )
        return measured.values[:, 0].std(), abs(measured.regress(np.ones((4000, 1)), [0])[0, 1])

    assert width(frames) == pytest.approx((0.0005, 0.0005), rel=0.05)
    assert width(frames.round(3)) == pytest.approx((0.000645, 0.0005), rel=0.05)


def test_adjacent_pairs_have_tables_of_their_own():
    chain = [[0, 1], [1, 2], [2, 3]]
    packing = PackingForces({"kinds": [0] * 4, "reach": [0.5], "bonds": chain, "bonded": 1, "sets": 2})
    frame = np.float32([[[0, 0, 0], [0.1, 0, 0], [0.205, 0, 0], [0.305, 0, 0]]])
    remote, adjacent = packing.within(frame)
    np.testing.assert_array_equal(remote, packing.knots > 0.305)
    np.testing.assert_array_equal(adjacent, 2 * (packing.knots > 0.205))


def test_a_frequent_contact_has_a_table_of_its_own():
    settings = {"kinds": [0, 1, 1], "reach": [0.2, 0.2], "bonds": [], "bonded": 3, "sets": 2}
    frames = np.zeros((10, 3, 3), np.float32)
    frames[:, 1, 0], frames[:, 2, 0] = 0.305, -0.9
    frames[0, 2, 0] = -0.255
    contacts = PackingForces(settings).frequent_pairs(frames, 0.5).tolist()
    assert contacts == [[0, 1]]
    packing = PackingForces(settings | {"contacts": contacts})
    assert packing.within(frames)[[1, 2, -1], -1].tolist() == [0.5, 0.5, 10]
    packing.force.assign(np.outer([1] * 8 + [5], packing.knots < 0.4))
    gradient = packing.gradient(frames[:1].T, packing.pairs(frames[:1].T)).numpy()
    np.testing.assert_allclose(gradient[0, :, 0], [4, -5, 1], atol=1e-4)


def test_the_map_of_torsions_undoes_a_blur_and_a_shift():
    rng, torsion_map = np.random.default_rng(0), TorsionMap({"torsions": 1})

    def drawn_and_relaxed(count):
        drawn = np.float32(rng.choice([np.pi, -1], (1, count), p=[0.8, 0.2]) + rng.normal(0, 0.2, count))
        return drawn, torsion_map(drawn).numpy() + rng.normal(0.05, 0.15, count)

    for rate in [1] * 6 + [0.5] * 6:
        torsion_map.correct(*drawn_and_relaxed(1000), rate)
    drawn, relaxed = drawn_and_relaxed(40_000)
    for centre in (np.pi, -1):
        offsets = wrapped(relaxed - centre)[np.abs(wrapped(drawn - centre)) < 1]
        assert offsets.mean() == pytest.approx(0, abs=0.015)
        assert offsets.std() == pytest.approx(0.2, abs=0.015)  # 0.25 without the map


def test_a_ring_keeps_one_torsion_for_each_way_in_which_it_puckers():
    phase = np.random.default_rng(0).uniform(0, 2 * np.pi, (2000, 1))
    offsets = 4 * np.pi / 5 * np.arange(5)
    assert len(_leading(0.7 * np.cos(phase + offsets))) == 2  # it pseudorotates freely
    assert len(_leading(0.7 * np.cos(np.pi * (phase > 2) + 0.05 * phase + offsets))) == 1  # up or down
    assert _leading(phase[:, :0]) == []


def test_the_masses_bound_the_curvature_of_the_restraints():
    molecule = mixture()[0]
    points, z_matrix, size = tf.constant(molecule.xyz.T), skeleton_of(molecule), molecule.xyz.size
    stiffness = np.float32(z_matrix.free * np.array([[1e4], [500], [200]]))
    restraints = Restraints(z_matrix, z_matrix.measure(points), stiffness[..., None])
    steps = np.float32(1e-3 * np.eye(size).reshape(3, -1, size))
    up, down = (np.stack(restraints.gradient(tf.unstack(points + sign * steps))) for sign in (1, -1))
    scale = np.tile(curvature(z_matrix, points)(stiffness) + 1, 3) ** -0.5  # the ion has none
    hessian = (up - down).reshape(size, size) / 2e-3
    assert 0.6 < np.linalg.eigvalsh(scale[:, None] * hessian * scale)[-1] < 1.01


@pytest.mark.slow
def test_constrained_bonds_are_found_and_come_out_as_they_went_in():
    molecule = mixture()
    z_matrix = skeleton_of(molecule)
    lengths = tf.tile(z_matrix.measure(molecule.xyz[:1].T)[0], [1, len(molecule)])
    inner = np.setdiff1d(np.flatnonzero(z_matrix.free[0]), np.flatnonzero(z_matrix.is_end))
    points = tf.constant(molecule.xyz.T)
    for _ in range(5):
        points = with_exact_bonds(z_matrix, points, lengths, inner)
    fixed = mdtraj.Trajectory(points.numpy().T, molecule.top)
    bonds = [[a.index, b.index] for a, b in molecule.top.bonds]
    assert mdtraj.compute_distances(fixed, bonds).std(0).max() < 1e-4
    assert np.isin(inner, learn_assembled(molecule.top, molecule.xyz).constrained).mean() < 0.1

    space = learn_assembled(molecule.top, fixed.xyz.round(3))
    assert len(space.constrained) == z_matrix.free[0].sum()
    noise = np.random.default_rng(0).standard_normal((len(fixed), space.noise_size), np.float32)
    made = space.decode(space(fixed.xyz), noise).numpy()
    ours, real = (
        mdtraj.compute_distances(mdtraj.Trajectory(xyz.round(3), fixed.top), z_matrix.quads[inner, 2:]).std(0)
        for xyz in (made, fixed.xyz)
    )
    assert np.median(ours / real) == pytest.approx(1, abs=0.04)


def test_shapes_are_widened_by_what_assembly_takes_away(alanine):
    frames = alanine.frames[:400]
    shape = GlobalShape.learn(frames, np.arange(22), np.zeros(22, int))
    wanted = shape.encode(frames.T).numpy()
    centre = wanted.mean(0)
    for _ in range(3):
        shape.correct(wanted, centre + 0.9 * (shape.widened(wanted, centre).numpy() - centre), rate=1)
    assert shape.excess.numpy() == pytest.approx(1 / 0.9 - 1, abs=1e-3)


@pytest.mark.slow
def test_a_centre_of_both_hands_is_held_as_stiffly_as_one_of_one_hand():
    molecule = villin()[0]
    molecule = molecule.atom_slice(molecule.top.select("resid 0"))
    frames = np.float32(molecule.xyz + np.random.default_rng(0).normal(0, 0.004, (200, molecule.n_atoms, 3)))
    one = learn_assembled(molecule.top, frames)
    frames[::2, :, 0] *= -1
    both = learn_assembled(molecule.top, frames)
    hands = one.z_matrix.has_sibling & (np.abs(one.z_matrix.measure(frames[1:2].T)[2, :, 0]) < 2.4)
    assert hands.sum() > 5
    np.testing.assert_allclose(both.stiffness.numpy()[2, hands], one.stiffness.numpy()[2, hands], rtol=0.01)
