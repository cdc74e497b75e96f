"""Small molecular systems for the tests."""

from pathlib import Path

import mdtraj
import numpy as np
import pytest

CUBE = np.eye(3) * 3.0
TRICLINIC = np.array([[4.0, 0, 0], [0, 4.0, 0], [2.0, 2.0, 2.83]])
HAS_CIF = hasattr(mdtraj.Trajectory, "save_cif")  # since mdtraj 1.11


def solvated():
    """Villin in water with two chloride ions, which OpenMM ships."""
    app = pytest.importorskip("openmm.app")
    return mdtraj.load(Path(app.__file__).parent / "data" / "test.pdb")


def jiggled(structure, frames):
    noise = np.random.default_rng(0).normal(0, 0.001, (frames, structure.n_atoms, 3))
    return mdtraj.Trajectory(structure.xyz[0] + noise, structure.topology, time=2.0 * np.arange(frames))


def wrapped(trajectory, box):
    """The same frames with every atom put back into the box."""
    xyz = (trajectory.xyz @ np.linalg.inv(box) % 1) @ box
    result = mdtraj.Trajectory(xyz, trajectory.topology, time=trajectory.time)
    result.unitcell_vectors = np.repeat(box[None], len(trajectory), 0)
    return result


def build(residues, bonds=()):
    """One frame from {residue name: [(atom name, element, position), ...]}."""
    topology, xyz = mdtraj.Topology(), []
    chain = topology.add_chain()
    for name, atoms in residues.items():
        residue = topology.add_residue(name, chain)
        for atom, symbol, position in atoms:
            topology.add_atom(atom, mdtraj.element.get_by_symbol(symbol), residue)
            xyz.append(position)
    for a, b in bonds:
        topology.add_bond(topology.atom(a), topology.atom(b))
    return mdtraj.Trajectory(np.array([xyz]), topology)


def with_bonds(trajectory, bonds):
    topology = trajectory.topology.copy()
    topology._bonds = []
    for a, b in bonds:
        topology.add_bond(topology.atom(a), topology.atom(b))
    result = trajectory[:]
    result.topology = topology
    return result


def bonds_of(topology):
    return {tuple(sorted((a.index, b.index))) for a, b in topology.bonds}


def assert_same_shape(frames, expected, atol=1e-4):
    """Equal but for a translation of each frame."""
    np.testing.assert_allclose(frames - frames[:, :1], expected - expected[:, :1], atol=atol)
