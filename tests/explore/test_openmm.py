"""OpenMM as the engine: each kind of system, whole restarts, and goals."""

import shutil
import zlib

import mdtraj
import numpy as np
import openmm
import pytest
from openmm import app

import tf_deepgenmsm as dg
from tf_deepgenmsm._chemistry import rotatable_torsions
from tf_deepgenmsm._workflows.explore import openmm_engine
from tf_deepgenmsm._workflows.explore import openmm_systems as systems
from tf_deepgenmsm._workflows.explore.engines import BlownUp, Snapshot
from tf_deepgenmsm._workflows.explore.folder import Journal
from tf_deepgenmsm._workflows.explore.search import progress_towards

from ..systems import ALANINE, CHIGNOLIN, FIXTURES, HOST_GUEST

PDB = ALANINE.with_suffix(".pdb")
WATER = ["amber99sbildn.xml", "tip3p.xml"]
TOP = """[ defaults ]
1 2 yes 0.5 0.8333
[ atomtypes ]
OW 8 16.0 0.0 A 0.315 0.636
HW 1 1.008 0.0 A 0 0
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 -0.834 16.0
2 HW 1 SOL HW1 1 0.417 1.008
3 HW 1 SOL HW2 1 0.417 1.008
[ settles ]
1 1 0.09572 0.15139
[ exclusions ]
1 2 3
2 1 3
3 1 2
[ system ]
water
[ molecules ]
SOL {count}
"""


@pytest.fixture(scope="module")
def solvated(tmp_path_factory):
    pdb, path = app.PDBFile(str(PDB)), tmp_path_factory.mktemp("water") / "solvated.pdb"
    modeller = app.Modeller(pdb.topology, pdb.positions)
    modeller.addSolvent(app.ForceField(*WATER), boxSize=openmm.Vec3(1.7, 1.7, 1.7))
    app.PDBFile.writeFile(modeller.topology, modeller.positions, str(path))
    return path


def engine_of(prepared, temperature=300, interval=0.02):
    step = systems.longest_step(prepared.xml)
    return openmm_engine.OpenMMEngine(zlib.compress(prepared.xml.encode()), temperature, 5, interval, step, 1)


def energies(xml, frames, boxes):
    system = openmm.XmlSerializer.deserialize(xml)
    context = openmm_engine.new_context(system, openmm.VerletIntegrator(0.001), 1)
    for xyz, box in zip(frames, boxes):
        context.setPeriodicBoxVectors(*box)
        context.setPositions(xyz)
        yield context.getState(getEnergy=True).getPotentialEnergy() / openmm.unit.kilojoule_per_mole


def test_the_runs_in_memory_are_those_on_disk(sample, tmp_path):
    runs = sample(PDB, tmp_path, temperature=400, budget="12ps", workers=1)
    files = dg.read_trajectories(tmp_path / "runs" / "*" / "*.xtc", top=tmp_path / "top.pdb")
    assert files.lengths == runs.lengths == (11,) * 12 and files.dt == pytest.approx(runs.dt) == 0.1
    assert np.array_equal(files.frames[:], runs.frames[:])
    with pytest.raises(dg.InputError, match=r"another temperature \(400.0, not 300.0\)"):
        dg.explore(PDB, tmp_path, temperature=300, budget="20ps")


def test_a_long_run_goes_on_with_its_velocities(monkeypatch):
    monkeypatch.setattr(openmm_engine, "_STEPS_IN_A_PIECE", 3)
    prepared = systems.prepared_system(PDB, None, None, 300)
    engine = engine_of(prepared, interval=0.004)
    engine.friction = 1e-9
    first = engine.advance(prepared.start, 6, seed=1)
    second = engine.advance(first.end, 3, seed=2)
    monkeypatch.undo()
    whole = engine.advance(prepared.start, 6, seed=1)
    np.testing.assert_allclose(np.concatenate([first.frames, second.frames]), whole.frames, atol=1e-5)


def test_a_restart_is_no_hotter_than_its_temperature():
    system = openmm.System()
    for _ in range(90):
        system.addParticle(10)
    engine = openmm_engine.OpenMMEngine(
        zlib.compress(openmm.XmlSerializer.serialize(system).encode()), 400, 10, 0.004, 0.004
    )
    velocities = [
        engine.advance(Snapshot(np.zeros((90, 3))), 1, seed).end.velocities for seed in range(1, 160)
    ]
    assert 10 * np.mean(np.square(velocities)) / 0.008314 == pytest.approx(400, rel=0.04)


def test_water_that_does_not_fill_its_box_is_no_solvent(solvated, tmp_path):
    mdtraj.load(solvated).atom_slice(range(31)).save(tmp_path / "crystal.pdb")
    with pytest.warns(dg.DeepGenMSMWarning, match="runs in vacuum"):
        assert systems.prepared_system(tmp_path / "crystal.pdb", None, WATER, 300).start.box is None


def test_atoms_on_each_other_blow_up():
    prepared = systems.prepared_system(PDB, None, None, 300)
    positions = prepared.start.positions.copy()
    positions[-6:] += positions[1] - positions[-4] + 0.01
    with pytest.raises(BlownUp):
        engine_of(prepared).advance(Snapshot(positions), 3, seed=1)


@pytest.mark.parametrize(
    ("constraints", "mass", "step"), [(None, 1, 0.0005), (app.HBonds, 1, 0.002), (app.HBonds, 3, 0.004)]
)
def test_a_serialised_system_gets_the_step_that_it_can_bear(tmp_path, constraints, mass, step):
    topology = app.PDBFile(str(PDB)).topology
    system = app.ForceField(WATER[0]).createSystem(topology, constraints=constraints, hydrogenMass=mass)
    (tmp_path / "own.xml").write_text(openmm.XmlSerializer.serialize(system))
    prepared = systems.prepared_system(PDB, tmp_path / "own.xml", None, 300)
    assert systems.longest_step(prepared.xml) == step and "GBSA" not in prepared.xml
    with pytest.raises(dg.InputError, match="chignolin.pdb has 166 atoms, but .*own.xml has 22"):
        systems.prepared_system(CHIGNOLIN.with_suffix(".pdb"), tmp_path / "own.xml", None, 300)


def test_by_default_water_is_left_out_and_hydrogens_are_added(solvated, tmp_path):
    whole = mdtraj.load(solvated)
    whole.atom_slice(whole.topology.select("element != H")).save(tmp_path / "heavy.pdb")
    prepared = systems.prepared_system(tmp_path / "heavy.pdb", None, None, 300)
    assert prepared.topology.n_atoms == 22 and prepared.start.box is None and "GBSA" in prepared.xml


def test_gromacs_files_with_molecules_split_by_the_box(solvated, tmp_path):
    whole = mdtraj.load(solvated)
    water = whole.atom_slice(whole.topology.select("water"))
    water.xyz %= 1.7
    water.save(tmp_path / "conf.gro")
    (tmp_path / "topol.top").write_text(TOP.format(count=water.n_residues))
    prepared = systems.prepared_system(tmp_path / "conf.gro", tmp_path / "topol.top", None, 300)
    frames, boxes, _ = engine_of(prepared).advance(prepared.start, 2, seed=1)
    assert systems.longest_step(prepared.xml) == 0.002 and boxes[-1] == pytest.approx(
        1.7 * np.eye(3), abs=0.05
    )
    np.testing.assert_allclose(np.linalg.norm(frames[-1, ::3] - frames[-1, 1::3], axis=1), 0.09572, atol=1e-4)


@pytest.mark.slow
def test_amber_files_with_a_box(sample, tmp_path):
    options = {"system": FIXTURES / "water.prmtop", "interval": "0.01ps", "workers": 1}
    sample(FIXTURES / "water.rst7", tmp_path, temperature=300, budget="0.3ps", **options)
    last = mdtraj.load(max(tmp_path.glob("runs/*/*.xtc")), top=tmp_path / "top.pdb")
    np.testing.assert_allclose(last.unitcell_lengths, 1, atol=0.05)
    assert "MonteCarloBarostat" in (tmp_path / "system.xml").read_text() and last.n_frames == 11


@pytest.mark.slow
def test_explicit_water_restarts_whole_and_with_sound_energies(sample, solvated, tmp_path):
    options = {"temperature": 300, "friction": 10, "force_field": WATER, "interval": "0.02ps", "workers": 2}
    sample(solvated, tmp_path, budget="2ps", **options)
    found = dg.explore(solvated, tmp_path, budget="4ps", method="ml", effort=0.1, progress=False, **options)
    runs = [mdtraj.load(path, top=tmp_path / "top.pdb") for path in sorted(tmp_path.glob("runs/*/*.xtc"))]
    journal = Journal(tmp_path)
    assert len(journal.rounds) == 2 and found.model.topology.n_atoms == 22 and runs[0].n_atoms > 400
    for walk in journal.walks[1:]:
        run, parent = runs[walk.number], runs[walk.parent]
        assert np.array_equal(run.xyz[0], parent.xyz[walk.frame])
        np.testing.assert_allclose(run.unitcell_vectors[0], parent.unitcell_vectors[walk.frame], atol=1e-5)
    last = mdtraj.join(runs[-3:])
    each_water = np.array([*energies((tmp_path / "system.xml").read_text(), last.xyz, last.unitcell_vectors)])
    each_water /= last.n_residues - 3
    assert each_water.min() > -48 and each_water.max() < -35  # TIP3P has -40 kJ/mol


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xml", "<System", "a.xml: is not a serialised OpenMM System"),
        (
            "a.xml",
            openmm.XmlSerializer.serialize(openmm.VerletIntegrator(1)),
            "holds OpenMM's VerletIntegrator",
        ),
        ("a.prmtop", "%VERSION\n%FLAG TITLE\n", "a.prmtop: can't be read as Amber's"),
        ("a.top", "[ system ]\n", "has no box, which GROMACS"),
        ("a.tpr", "x", "--system takes"),
    ],
)
def test_bad_systems(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(dg.InputError, match=message):
        dg.explore(PDB, tmp_path / "job", temperature=300, budget="5ps", system=tmp_path / name)
    assert not (tmp_path / "job" / "explore.json").exists()


def test_a_molecule_that_the_force_field_lacks(tmp_path):
    shutil.copy(HOST_GUEST.with_suffix(".pdb"), tmp_path / "guest.pdb")
    with pytest.raises(dg.InputError, match="guest.pdb: the force field .* doesn't fit"):
        dg.explore(tmp_path / "guest.pdb", tmp_path / "job", temperature=300, budget="5ps")


def test_the_search_turns_single_bonds_only(chignolin):
    atoms, _ = rotatable_torsions(chignolin.topology)
    bonds = {"-".join(sorted(chignolin.topology.atom(k).name for k in quad[1:3])) for quad in atoms}
    assert {"CA-N", "C-CA", "CA-CB", "CB-CG"} <= bonds and not bonds & {"C-N", "CD1-CG", "CD-N"}


def test_goals(alanine, tmp_path):
    start, frames = dg.read_trajectories(PDB), alanine.frames[:50]
    ends = np.linalg.norm(frames[:, 1] - frames[:, 18], axis=1)
    np.testing.assert_allclose(
        progress_towards(("apart", "index 1", "index 18"), start)(frames), ends, rtol=1e-5
    )
    np.testing.assert_allclose(
        progress_towards(("together", "index 1", "index 18"), start)(frames), -ends, rtol=1e-5
    )
    heavy = mdtraj.Trajectory(frames, alanine.topology).atom_slice(alanine.topology.select("element != H"))
    heavy[30].save(tmp_path / "target.pdb")
    likeness = progress_towards(("like", tmp_path / "target.pdb"), start)(frames)
    np.testing.assert_allclose(-likeness, mdtraj.rmsd(heavy, heavy, 30), atol=1e-3)
    with pytest.raises(dg.InputError, match="chignolin.pdb: is not the start's molecule"):
        progress_towards(("like", CHIGNOLIN.with_suffix(".pdb")), start)
