"""The frames judge the topology, and no atom vanishes unannounced."""

import re
import shutil
import warnings
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tf_deepgenmsm import DeepGenMSMWarning, InputError, read_trajectories

from ..samples import TRICLINIC, assert_same_shape, bonds_of, build, with_bonds, wrapped

pytestmark = pytest.mark.filterwarnings("error::tf_deepgenmsm.DeepGenMSMWarning")


def bond_lengths(data):
    a, b = np.array(sorted(bonds_of(data.topology))).T
    return np.linalg.norm(data[0][:, a] - data[0][:, b], axis=2)


def named_bonds(topology):
    return {frozenset((a.name, b.name)) for a, b in topology.bonds}


def test_scaled_lammps_coordinates(case):
    case("lammps-scaled")
    data = read_trajectories("dump.lammpstrj", top="butane.pdb")
    assert data.lengths == (3,)
    assert_allclose(bond_lengths(data), np.full((3, 3), 0.153), atol=1e-3)


@pytest.mark.parametrize("style", ["", "u", "s", "su"])
@pytest.mark.parametrize("units, per_nm", [(None, 10), ("metal", 10), ("nano", 1)])
def test_a_tilted_lammps_box_with_atoms_in_any_order(peptide, style, units, per_nm):
    cell, origin = per_nm * np.array([[4.0, 0, 0], [-1, 4, 0], [0.5, 1, 3]]), per_nm * np.array([-2, 1, 0.5])
    tilts = cell[1, 0], cell[2, 0], cell[2, 1]
    corners = origin + np.array(list(np.ndindex(2, 2, 2))) @ cell
    bounds = "".join(f"{a} {b} {tilt}\n" for a, b, tilt in zip(corners.min(0), corners.max(0), tilts))
    text, rng = f"ITEM: UNITS\n{units}\n" if units else "", np.random.default_rng(0)
    for step, xyz in enumerate(per_nm * peptide.xyz):
        scaled = (xyz - origin) @ np.linalg.inv(cell)
        scaled = scaled if "u" in style else scaled % 1
        shown = scaled if "s" in style else origin + scaled @ cell
        text += f"ITEM: TIMESTEP\n{500 * step}\nITEM: NUMBER OF ATOMS\n{len(xyz)}\n"
        text += (
            f"ITEM: BOX BOUNDS xy xz yz pp pp pp\n{bounds}ITEM: ATOMS type z{style} x{style} y{style} id\n"
        )
        text += "".join(
            f"1 {shown[k, 2]} {shown[k, 0]} {shown[k, 1]} {k + 1}\n" for k in rng.permutation(len(xyz))
        )
    Path("md.dump").write_text(text)
    assert_same_shape(read_trajectories("md.dump", top=peptide)[0], peptide.xyz)


@pytest.mark.parametrize("factor", [0.03, 0.1, 1.89, 10])
@pytest.mark.parametrize("bonded", [True, False])
def test_coordinates_in_another_unit_are_noticed(peptide, factor, bonded):
    top = peptide if bonded or factor == 1.89 else with_bonds(peptide, [])
    with pytest.warns(DeepGenMSMWarning, match="check that it is in nm") as caught:
        read_trajectories(factor * peptide.xyz, top=top)
    assert [each.category for each in caught].count(DeepGenMSMWarning) == 1


def test_a_template_bond_that_the_frames_deny_is_dropped(case, caplog):
    case("rna-template-bonds")
    topology = read_trajectories(["charmm.pdb", shutil.copy("charmm.pdb", "copy.pdb")]).topology
    expected = [("C1'", "C2'"), ("C2'", "C3'"), ("C2'", "O2'"), ("C2'", "H2''"), ("O2'", "H2'")]
    assert named_bonds(topology) == set(map(frozenset, expected))
    assert caplog.text.count("which the frames deny") == 1


def test_an_acid_hydrogen_goes_to_its_oxygen():
    """mdtraj takes HT2 for a hydrogen of the N terminus, whichever end of the chain it is on."""
    atoms = [("N", "N", (0, 0, 0)), ("CA", "C", (0.147, 0, 0)), ("C", "C", (0.2, 0.142, 0))]
    atoms += [("OT1", "O", (0.13, 0.242, 0)), ("OT2", "O", (0.335, 0.15, 0)), ("HT2", "H", (0.36, 0.243, 0))]
    build({"GLY": atoms}).save("acid.pdb")
    topology = read_trajectories("acid.pdb").topology
    assert bonds_of(topology) == {(0, 1), (1, 2), (2, 3), (2, 4), (4, 5)}


def test_a_stretched_first_frame_costs_no_bond(peptide):
    xyz = peptide.xyz.copy()
    xyz[0, -1] += 0.1
    assert bonds_of(read_trajectories(xyz, top=peptide).topology) == bonds_of(peptide.topology)


def test_an_amber_box_takes_its_angles_from_the_topology(case):
    case("mdcrd-octahedron")
    frames = read_trajectories("pair.mdcrd", top="pair.pdb")[0]
    assert_allclose(np.linalg.norm(frames[:, 3] - frames[:, 4], axis=1), 0.595, atol=2e-3)


def test_an_amber_box_of_unknown_shape_asks_for_a_topology_that_has_it(peptide, caplog):
    boxed = wrapped(peptide[:].center_coordinates(), TRICLINIC)
    boxed[0].save("box.pdb")
    boxed.unitcell_angles = np.full((len(boxed), 3), 90.0)
    boxed.save("t.mdcrd")
    with warnings.catch_warnings(action="ignore"):
        read_trajectories("t.mdcrd", top=peptide.topology)
    assert "give a --top that has the box" in caplog.text
    assert_same_shape(read_trajectories("t.mdcrd", top="box.pdb")[0], peptide.xyz, atol=2e-3)


@pytest.mark.parametrize("name", ["amber.pdb", "amber.gro"])
@pytest.mark.parametrize("residue", ["ASH", "HID", "HSP", "CYX", "LYN", "GLH", "SEP", "XYZ"])
def test_protein_means_the_whole_chain_in_every_force_field(case, name, residue):
    case("select-protein-drops-residues")
    Path(name).write_text(Path(name).read_text().replace("ASH", residue))
    for select, atoms in {"protein": 9, "backbone": 9, "protein and name CA": 3}.items():
        assert read_trajectories(name, select=select).topology.n_atoms == atoms


def test_a_selection_that_cuts_a_chain_says_how_to_keep_it_whole(case):
    case("select-protein-drops-residues")
    text = Path("amber.pdb").read_text()
    Path("t.pdb").write_text(text.replace("CA  ASH", "C7  ASH").replace("ASH", "LNK"))
    with pytest.warns(DeepGenMSMWarning, match="cuts LNK2 out of a chain") as caught:
        assert read_trajectories("t.pdb", select="protein").topology.n_atoms == 6
    advised = re.search(r'give --select "(.*)"', str(caught.pop(DeepGenMSMWarning).message))[1]
    assert read_trajectories("t.pdb", select=advised).topology.n_bonds == 8


@pytest.mark.parametrize("select", ["all", None])
def test_beads_are_not_virtual_sites(case, select):
    case("martini-beads-dropped")
    assert read_trajectories("lipid.gro", select=select).topology.n_atoms == 8


def test_atoms_that_are_left_out_are_named(caplog):
    sites = [("C1", "C", (0, 0, 0)), ("O1", "O", (0.12, 0, 0)), ("EP1", "VS", (0.15, 0, 0))]
    system = build({"LIG": sites, "ZN": [("ZN", "Zn", (1, 0, 0))]})
    read_trajectories(system)
    assert "(1 ZN)" in caplog.text and "1 virtual sites, which have no element (EP1)" in caplog.text
    assert read_trajectories(system, select="all").topology.n_atoms == 3


def test_every_molecule_of_a_mol2_file_is_a_frame(case):
    case("mol2")
    data = read_trajectories("three.mol2")
    assert data.lengths == (3,) and bonds_of(data.topology) == {(0, 1), (1, 2), (2, 3)}
    lines = [line.split() for line in Path("three.mol2").read_text().splitlines()]
    positions = [words[2:5] for words in lines if len(words) > 5]
    assert_allclose(data[0], np.array(positions, float).reshape(3, 4, 3) / 10, atol=1e-6)


def test_a_lammps_dump_whose_atoms_change_is_refused(case):
    case("lammps-scaled")
    head, _, tail = Path("dump.lammpstrj").read_text().rpartition("\n4 1 ")
    Path("dump.lammpstrj").write_text(f"{head}\n9 1 {tail}")
    with pytest.raises(InputError, match="line 39 has other atoms than frame 0"):
        read_trajectories("dump.lammpstrj", top=mdtraj.load("butane.pdb"))


def gro(sites):
    """From (residue number, residue, atom, position), in a box of 5 nm."""
    lines = [
        f"{number:5}{residue:5}{atom:>5}{k + 1:5}" + "".join(f"{x:8.3f}" for x in position)
        for k, (number, residue, atom, position) in enumerate(sites)
    ]
    Path("t.gro").write_text("\n".join(["made up", str(len(lines)), *lines, "   5.0   5.0   5.0\n"]))
    return "t.gro"


ALANINE = [(1, "ALA", "N", (1, 1, 1)), (1, "ALA", "CA", (1.12, 1.08, 1)), (1, "ALA", "C", (1.24, 1, 1))]


@pytest.mark.parametrize("name", ["METH", "GLYC", "PRO2", "NAC"])
def test_a_small_molecule_with_a_name_like_a_residue_is_no_protein(name):
    path = gro([*ALANINE, (2, name, "C1", (3, 3, 3)), (2, name, "O1", (3.14, 3, 3))])
    assert read_trajectories(path, select="protein").topology.n_atoms == 3


def test_metals_in_a_file_without_elements_can_be_selected():
    path = gro([*ALANINE, (2, "ZN", "ZN", (1.5, 1.4, 1)), (3, "MG", "MG", (2.5, 1.4, 1))])
    assert read_trajectories(path).topology.n_atoms == 3
    kept = read_trajectories(path, select="protein or resname ZN MG").topology
    assert [atom.element.symbol for atom in kept.atoms] == ["N", "C", "C", "Zn", "Mg"]


def test_a_martini_protein_is_made_whole():
    beads = [
        (k + 1, "LEU", name, ((3 + 0.35 * k) % 5, 1 + side * (-1) ** k, 1))
        for k in range(10)
        for name, side in {"BB": 0, "SC1": 0.33}.items()
    ]
    assert_allclose(np.diff(read_trajectories(gro(beads), select="name BB")[0][0, :, 0]), 0.35, atol=1e-5)


def test_the_box_angles_and_replica_lines_of_cpptraj(case):
    case("mdcrd-octahedron")
    expected, text = read_trajectories("pair.mdcrd", top="pair.pdb")[0], Path("pair.mdcrd").read_text()
    Path("t.mdcrd").write_text(text.replace("  40.000\n", "  40.000" + 3 * " 109.471" + "\n"))
    assert_allclose(
        read_trajectories("t.mdcrd", top=mdtraj.load("pair.pdb").topology)[0], expected, atol=1e-3
    )
    Path("t.mdcrd").write_text(text.replace("\n", "\nREMD         1        1      500  300.00\n", 1))
    with pytest.raises(InputError, match="is from replica exchange"):
        read_trajectories("t.mdcrd", top="pair.pdb")
