"""Seeds among real frames: whole, in the engine's format, and from where the table says."""

import csv
import struct

import mdtraj
import numpy as np
import pytest
from openmm import app
from openmm.unit import nanometer

import tf_deepgenmsm as dg
from tf_deepgenmsm._cli import main

from ..systems import ALANINE, ROOT

BOX = np.array([[4.0, 0, 0], [0, 4.2, 0], [1.5, 1.6, 3.0]], np.float32)


@pytest.fixture(scope="module")
def wet(alanine):
    """Every tenth of the tutorial's frames has a water beside it, and a box that is not square."""
    topology = alanine.topology.copy()
    residue = topology.add_residue("HOH", topology.add_chain())
    for name in ("O", "H1", "H2"):
        topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    frames = alanine.frames[:12_000] + 2
    water = np.array([[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0]]) + np.random.default_rng(0).uniform(
        size=(12_000, 1, 3)
    )
    run = mdtraj.Trajectory(np.hstack([frames, water]), topology, np.arange(12_000.0))
    run.unitcell_vectors = np.tile(BOX, (12_000, 1, 1))
    return run


def table_of(folder):
    with open(folder / "seeds.csv", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def from_gro(path):
    file = app.GromacsGroFile(str(path))
    return file.getPositions(asNumpy=True)._value, np.array(file.getPeriodicBoxVectors()._value)


def from_rst7(path):
    file = app.AmberInpcrdFile(str(path))
    return file.getPositions(asNumpy=True).value_in_unit(nanometer), np.array(
        [edge.value_in_unit(nanometer) for edge in file.getBoxVectors()]
    )


def from_coor(path):
    content, cell = path.read_bytes(), path.with_suffix(".xsc").read_text().splitlines()[-1].split()
    positions = np.frombuffer(content[4:], "<f8").reshape(*struct.unpack("<i", content[:4]), 3)
    return positions / 10, np.array(cell[1:10], float).reshape(3, 3) / 10


def from_pdb(path):
    frame = mdtraj.load(path)
    return frame.xyz[0], frame.unitcell_vectors[0]


@pytest.mark.parametrize(
    ("ending", "engine", "written", "read"),
    [
        (".xtc", None, ".gro", from_gro),
        (".nc", None, ".rst7", from_rst7),
        (".dcd", None, ".coor", from_coor),
        (".xtc", "pdb", ".pdb", from_pdb),
    ],
)
def test_seeds_are_whole_real_frames(ready_alanine, wet, tmp_path, ending, engine, written, read):
    parts = {
        str(tmp_path / f"{name}{ending}"): part for name, part in (("a", wet[:1500]), ("b", wet[5000:6000]))
    }
    for name, part in parts.items():
        part.save(name)
    wet[0].save(tmp_path / "top.pdb")
    options = {"data": list(parts), "top": tmp_path / "top.pdb", "begin": 100, "format": engine}
    paths = dg.propose_seeds(ready_alanine, tmp_path / "seeds", count=6, **options)
    rows = table_of(tmp_path / "seeds")
    assert [row["seed"] for row in rows] == [path.name for path in paths] and paths[0].suffix == written
    assert len({(row["file"], row["frame"]) for row in rows}) == 6
    assert [row["aim"] for row in rows] == ["narrow"] * 5 + ["search"]
    for path, row in zip(paths, rows):
        (positions, box), real = read(path), parts[row["file"]].xyz[int(row["frame"])]
        np.testing.assert_allclose(positions, real, atol=6e-4)
        np.testing.assert_allclose(box, BOX, atol=1e-3)
        assert int(row["state"]) == ready_alanine.encode(real[None, :22]).argmax()


def test_the_rare_basin_gets_far_more_than_its_share(tmp_path, capsys):
    model, top = ROOT / "saved_models" / "alanine.keras", ALANINE.with_suffix(".pdb")
    assert (
        main([*map(str, ["seeds", model, "--from", ALANINE, "--top", top, "-n", 30, "-o", tmp_path]), "-q"])
        == 0
    )
    seeds = mdtraj.load(capsys.readouterr().out.split(), top=top)
    phi = mdtraj.compute_phi(seeds)[1][:, 0]
    assert len(seeds) == 30 and ((phi > -0.5) & (phi < 2.5)).mean() > 0.3  # of the frames, 4% are


def test_gromacs_keeps_its_own_names(ready_alanine, wet, tmp_path):
    wet[:800].save(tmp_path / "run.xtc")
    wet[0].save(tmp_path / "top.gro")
    named = (tmp_path / "top.gro").read_text().replace("HOH      O", "SOL     OW")
    (tmp_path / "top.gro").write_text(named)
    options = {"data": tmp_path / "run.xtc", "top": tmp_path / "top.gro"}
    (path,) = dg.propose_seeds(ready_alanine, tmp_path / "seeds", count=1, **options)
    ours, theirs = ([line[:20] for line in text.splitlines()[2:-1]] for text in (path.read_text(), named))
    assert ours == theirs and "SOL     OW" in named


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "gromacs"}, "--format is for real frames"),
        ({"data": ALANINE, "relax": True}, "real frames need neither"),
        ({"data": ALANINE, "format": "lammps"}, "--format must be one of"),
        ({"data": np.zeros((9, 22, 3))}, "is no MD file"),
    ],
)
def test_bad_options(ready_alanine, tmp_path, options, message):
    with pytest.raises(dg.InputError, match=message):
        dg.propose_seeds(ready_alanine, tmp_path, count=2, **options)
