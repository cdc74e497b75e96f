"""Atoms and residues are the same ones in every input and output."""

from pathlib import Path

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tf_deepgenmsm as dg
from tf_deepgenmsm._chemistry import residue_names
from tf_deepgenmsm._io.molecules.matching import check_atom_order
from tf_deepgenmsm._io.writing.frames import write_frames

from ...systems import CHIGNOLIN
from ..samples import HAS_CIF, bonds_of, build

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")
CODED = ["TYR60", "TYR60A", "ASP60B", "PRO61"]


def write_pdb(data):
    write_frames("out.pdb", [data[0][None, :1]], data.spec, steps=1, trajectories=None, dt=1, time_unit="ps")


@pytest.mark.parametrize("other", ["b", "c"])
def test_each_input_has_its_own_topology(case, other):
    case("topology-per-run")
    data = dg.read_trajectories(["a.xtc", f"{other}.xtc"], top=["a.pdb", f"{other}.pdb"])
    assert (data.lengths, data.topology.n_atoms) == ((30, 30), 22)
    phi = mdtraj.compute_phi(mdtraj.Trajectory(data[0], data.topology))[1]
    assert np.degrees(phi).mean() == pytest.approx(-109, abs=0.5)
    alone = dg.read_trajectories(f"{other}.xtc", top=f"{other}.pdb")
    place = {str(atom): atom.index for atom in alone.topology.atoms}
    assert_array_equal(data[1], alone[0][:, [place[str(atom)] for atom in data.topology.atoms]])


@pytest.mark.parametrize(
    ("files", "top", "words"),
    [
        ("a.xtc", "c.pdb", "a.xtc: its atoms are in another order"),
        (["a.xtc", "c.xtc"], "a.pdb", "c.xtc: its atoms are in another order"),
        (["a.xtc", "b.xtc", "c.xtc"], ["a.pdb", "b.pdb"], "--top"),
    ],
)
def test_a_topology_that_the_frames_deny(case, files, top, words):
    case("topology-per-run")
    with pytest.raises(dg.InputError, match=words):
        dg.read_trajectories(files, top=top)


def test_a_short_carbonyl_and_a_tight_hydrogen_bond_are_no_other_order():
    frame = mdtraj.load_frame(CHIGNOLIN.with_suffix(".xtc"), 0, top=CHIGNOLIN.with_suffix(".pdb"))
    xyz = frame.xyz[0]

    def place(name, origin, towards, distance):
        atom, start, end = (frame.top.select(each)[0] for each in (name, origin, towards))
        xyz[atom] = xyz[start] + distance * (xyz[end] - xyz[start]) / np.linalg.norm(xyz[end] - xyz[start])

    place("resid 4 and name O", "resid 4 and name C", "resid 4 and name O", 0.108)
    place("resid 9 and name OXT", "resid 0 and name N", "resid 0 and name H2", 0.252)
    atoms = list(frame.top.atoms)
    check_atom_order("run.xtc", atoms, np.zeros((0, 2), int), xyz, None)
    swapped = frame.top.select("(resid 3 and name HA) or (resid 8 and name CG)")
    xyz[swapped] = xyz[swapped[::-1]]
    with pytest.raises(dg.InputError, match="another order"):
        check_atom_order("run.xtc", atoms, np.zeros((0, 2), int), xyz, None)


def test_insertion_codes_are_read_and_written(case):
    app = pytest.importorskip("openmm.app")
    case("insertion-codes")
    data = dg.read_trajectories("peptide.xtc", top="peptide.pdb")
    assert residue_names(data.topology)[:4] == CODED
    write_pdb(data)
    written = app.PDBFile("out.pdb").topology
    assert written.getNumAtoms() == 166
    assert [f"{r.name}{r.id}{r.insertionCode.strip()}" for r in written.residues()][:4] == CODED
    some = dg.read_trajectories("out.pdb", select="name CA")
    assert residue_names(some.topology)[:4] == CODED


@pytest.mark.skipif(not HAS_CIF, reason="this mdtraj can't read mmCIF")
def test_insertion_codes_of_mmcif(case):
    app = pytest.importorskip("openmm.app")
    case("insertion-codes")
    pdb = app.PDBFile("peptide.pdb")
    with open("peptide.cif", "w") as file:
        app.PDBxFile.writeFile(pdb.topology, pdb.positions, file, keepIds=True)
    assert residue_names(dg.read_trajectories("peptide.xtc", top="peptide.cif").topology)[:4] == CODED


def test_insertion_codes_of_a_psf(case):
    case("insertion-codes")
    data = dg.read_trajectories("peptide.xtc", top="peptide.pdb")
    atoms = [
        f"{a.index + 1:8} PROA {a.residue.resSeq!s:5}{a.residue.name:5}{a.name:5}{a.element.symbol:5}"
        f"0.0 {a.element.mass:10.4f} 0"
        for a in data.topology.atoms
    ]
    bonds = [f"{a + 1:8}{b + 1:8}" for a, b in bonds_of(data.topology)]
    lines = ["PSF", "", "1 !NTITLE", "* made up", "", f"{len(atoms):8} !NATOM", *atoms]
    Path("peptide.psf").write_text("\n".join([*lines, "", f"{len(bonds):8} !NBOND: bonds", *bonds, "", ""]))
    read = dg.read_trajectories("peptide.xtc", top="peptide.psf").topology
    assert residue_names(read)[:4] == CODED and bonds_of(read) == bonds_of(data.topology)


def test_chains_keep_their_names_through_a_selection(peptide):
    twins = peptide[0].stack(mdtraj.Trajectory(peptide.xyz[:1] + 2, peptide.topology))
    for chain, name in zip(twins.topology.chains, "HL"):
        chain.chain_id = name
    twins.save("twins.pdb")
    data = dg.read_trajectories("twins.pdb", select="backbone")
    assert [name[:2] for name in residue_names(data.topology)] == ["H:"] * 3 + ["L:"] * 3
    write_pdb(data)
    assert [chain.chain_id for chain in mdtraj.load("out.pdb").topology.chains] == ["H", "L"]


@pytest.mark.parametrize(
    ("name", "element"),
    [("CA", "Ca"), ("NA", "Na"), ("CL", "Cl"), ("ZN", "Zn"), ("SOD", "Na"), ("CLA", "Cl")],
)
def test_an_ion_keeps_its_element(peptide, name, element):
    peptide[0].stack(build({name: [(name, "C", (5, 5, 5))]})).save("system.gro")
    data = dg.read_trajectories("system.gro", select="all")
    assert data.topology.atom(-1).element.symbol == element
    write_pdb(data)
    assert mdtraj.load("out.pdb").topology.atom(-1).element.symbol == element


def test_a_templates_bond_that_the_frames_deny_is_dropped(case, caplog):
    case("nucleic-template-bond")
    data = dg.read_trajectories("thymidine-3-phosphate.pdb")
    lengths = mdtraj.compute_distances(mdtraj.Trajectory(data[0], None), list(bonds_of(data.topology)))
    assert lengths.size == 22
    assert_allclose(lengths.max(), 0.164, atol=5e-4)
    assert sum("bond" in message for message in caplog.messages) == 1
