"""Molecules with awkward rings, simulated on the spot."""

import functools
import itertools
from pathlib import Path

import mdtraj
import networkx as nx
import numpy as np
import openmm
from openmm import app


def villin():
    """The protein of OpenMM's own test file."""
    solvated = mdtraj.load(Path(app.__file__).parent / "data" / "test.pdb")
    return solvated.atom_slice(solvated.top.select("protein"))


def simulate(system, positions, topology, steps_apart, frames=1500, step=0.002):
    integrator = openmm.LangevinMiddleIntegrator(350, 5, step)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(positions)
    openmm.LocalEnergyMinimizer.minimize(context)
    integrator.step(1000)
    xyz = []
    for _ in range(frames):
        integrator.step(steps_apart)
        xyz.append(context.getState(getPositions=True).getPositions(asNumpy=True)._value)
    return mdtraj.Trajectory(np.array(xyz), topology)


def proline():
    """Ace-Pro-Nme, cut from villin. Its ring flips between two puckers."""
    protein = villin()
    k = next(residue.index for residue in protein.top.residues if residue.name == "PRO")
    keep = f"(resid {k - 1} and name CA C O) or (resid {k} and element != H) or (resid {k + 1} and name N CA)"
    piece = protein.atom_slice(protein.top.select(keep))
    for residue, name, methyl in ((piece.top.residue(0), "ACE", "CH3"), (piece.top.residue(2), "NME", "C")):
        residue.name, residue.atom("CA").name = name, methyl
    field, builder = (
        app.ForceField("amber99sbildn.xml"),
        app.Modeller(piece.top.to_openmm(), piece.openmm_positions(0)),
    )
    builder.topology.setPeriodicBoxVectors(None)
    app.modeller.random.seed(0)
    builder.addHydrogens(field, platform=openmm.Platform.getPlatformByName("Reference"))
    system = field.createSystem(builder.topology, constraints=app.HBonds)
    return simulate(system, builder.positions, mdtraj.Topology.from_openmm(builder.topology), 50)


def disulfide_ring(size=26):
    """A floppy loop of heavy atoms, as a disulfide bond makes."""
    topology, system = mdtraj.Topology(), openmm.System()
    residue = topology.add_residue("LIG", topology.add_chain())
    atoms = [topology.add_atom(f"C{k}", mdtraj.element.carbon, residue) for k in range(size)]
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    apart = openmm.CustomBondForce("(0.4 / r)^12")
    for k in range(size):
        system.addParticle(14)
        topology.add_bond(atoms[k - 1], atoms[k])
        bonds.addBond(k, (k + 1) % size, 0.153, 2.6e5)
        angles.addAngle(k, (k + 1) % size, (k + 2) % size, 1.94, 500)
    for a, b in itertools.combinations(range(size), 2):
        if 3 < b - a < size - 3:
            apart.addBond(a, b)
    for force in (bonds, angles, apart):
        system.addForce(force)
    turn = 2 * np.pi * np.arange(size) / size
    crown = np.stack([0.52 * np.cos(turn), 0.52 * np.sin(turn), 0.04 * (-1) ** np.arange(size)], 1)
    return simulate(system, crown, topology, 50)


@functools.cache
def mixture():
    """A dinucleotide, a peptide that a disulfide closes, and an ion, which tumble in a weak trap.

    They are built from the force field's templates, so each centre has whichever hand it falls into.
    """
    field, topology = app.ForceField("amber99sbildn.xml"), app.Topology()
    for names in (["DA5", "DC3"], ["NCYX", "ALA", "GLY", "CCYX"], ["Na+"]):
        chain, last = topology.addChain(), {}
        for name in names:
            template, residue = field._templates[name], topology.addResidue(name[-3:], chain)
            atoms = [topology.addAtom(atom.name, atom.element, residue) for atom in template.atoms]
            for a, b in template.bonds:
                topology.addBond(atoms[a], atoms[b])
            named = {atom.name: atom for atom in atoms}
            for a, b in (("C", "N"), ("O3'", "P")):
                if a in last and b in named:
                    topology.addBond(last[a], named[b])
            last = named
    topology.addBond(*(atom for atom in topology.atoms() if atom.name == "SG"))
    graph = nx.Graph((a.index, b.index) for a, b in topology.bonds())
    positions = np.full((topology.getNumAtoms(), 3), -1.0)
    for k, atoms in enumerate(nx.connected_components(graph)):
        part = graph.subgraph(atoms)
        layout = nx.kamada_kawai_layout(part, pos=nx.random_layout(part, dim=3, seed=0), dim=3)
        scale = 0.14 / np.mean([np.linalg.norm(layout[a] - layout[b]) for a, b in part.edges])
        positions[list(layout)] = scale * np.array(list(layout.values())) + [1.5 * k, 0, 0]
    system, trap = field.createSystem(topology), openmm.CustomExternalForce("0.2 * (x^2 + y^2 + z^2)")
    for atom in topology.atoms():
        trap.addParticle(atom.index)
    system.addForce(trap)
    return simulate(system, positions, mdtraj.Topology.from_openmm(topology), 40, frames=800, step=0.001)
