"""From the user's files to an OpenMM system, and a start for it. Only a job that runs OpenMM imports this."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import mdtraj
import numpy as np
import openmm
from openmm import app, unit

from ..._chemistry import FORCE_FIELD, bonds_of, openmm_system, solute_of
from ..._common.errors import InputError, log, warn
from ..._io.engine_frames import made_whole, upright
from ..._io.sources import brief, check_readable
from ..._io.whole_frames import whole_frames, whole_topology
from .engines import Snapshot
from .openmm_engine import new_context, reduced_box

_CUTOFF = 1.0  # nm
_HEAVY_HYDROGEN, _HYDROGEN = 2.9, 4.5  # amu: from here on it allows 4 fs; nothing lighter is another element
_FILLED = 65  # atoms in a nm³; water has 100
_MINIMISED_STEPS = 200
_AMBER = (".prmtop", ".parm7", ".prm7")


class PreparedSystem(NamedTuple):
    xml: str
    topology: mdtraj.Topology
    start: Snapshot


def prepared_system(
    start: Path, system: Path | None, force_field: Sequence[str] | None, temperature: float
) -> PreparedSystem:
    """The start is minimised briefly, since a structure from elsewhere may clash."""
    if system is None:
        built, topology, frame = _by_force_field(start, force_field)
    else:
        check_readable(system)
        built, topology, frame = _loader_of(system)(start, system)
    if (atoms := built.getNumParticles()) != len(frame.positions):
        raise InputError(f"{start} has {len(frame.positions):,} atoms, but {system} has {atoms:,}")
    _check_drude_masses(built, system or start)
    box = None
    if built.usesPeriodicBoundaryConditions():
        default = np.array([edge.value_in_unit(edge.unit) for edge in built.getDefaultPeriodicBoxVectors()])
        box = reduced_box(default if frame.box is None else frame.box)
        built.setDefaultPeriodicBoxVectors(*box)
        if system is None or system.suffix.lower() != ".xml":
            built.addForce(openmm.MonteCarloBarostat(1, temperature))
    for force in built.getForces():
        if hasattr(force, "setDefaultTemperature"):  # a barostat, or a thermostat
            force.setDefaultTemperature(temperature)
    positions = frame.positions.astype(np.float64)
    # GROMACS splits molecules across the box, and OpenMM's bonds don't reach across it.
    if (cell := box if frame.box is None else frame.box) is not None:
        positions = made_whole(positions, cell, _links(built))
    with _blaming(start, "can't be simulated"):
        positions = _minimised(built, positions)
    return PreparedSystem(openmm.XmlSerializer.serialize(built), topology, Snapshot(positions, box))


def longest_step(xml: str) -> float:
    """In ps: 4 fs if hydrogens are held and heavy, 2 fs if they are only held, and else 0.5 fs."""
    system = openmm.XmlSerializer.deserialize(xml)
    particles = range(system.getNumParticles())
    masses = np.array([system.getParticleMass(k) / unit.dalton for k in particles])
    links = np.array([system.getConstraintParameters(k)[:2] for k in range(system.getNumConstraints())], int)
    held = np.bincount(links.ravel(), minlength=len(masses))
    is_hydrogen = (masses > 0) & (masses < _HYDROGEN)
    if (is_hydrogen & (held == 0)).any():
        return 0.0005
    is_free_to_turn = is_hydrogen & (held == 1)  # those of rigid water are held twice
    return 0.004 if is_free_to_turn.any() and masses[is_free_to_turn].min() >= _HEAVY_HYDROGEN else 0.002


def _loader_of(system: Path) -> Any:
    loaders = {".xml": _from_xml, ".top": _from_gromacs} | dict.fromkeys(_AMBER, _from_amber)
    if system.suffix.lower() not in loaders:
        raise InputError(
            f"{system}: --system takes OpenMM's .xml, Amber's .prmtop or .parm7, or GROMACS's .top"
        )
    with open(system, "rb") as file:
        return _from_amber if file.read(8) == b"%VERSION" else loaders[system.suffix.lower()]


def _first_frame(path: Path, topology: mdtraj.Topology) -> Snapshot:
    positions, box = whole_frames(path, topology, [0])[0]
    return Snapshot(positions) if box is None else Snapshot(*upright(positions, box))


def _from_xml(start: Path, system: Path) -> tuple[Any, mdtraj.Topology, Snapshot]:
    with _blaming(system, "is not a serialised OpenMM System"):
        built = openmm.XmlSerializer.deserialize(system.read_text(encoding="utf-8-sig"))
    if not isinstance(built, openmm.System):
        raise InputError(f"{system}: holds OpenMM's {type(built).__name__}, and --system needs its System")
    topology = whole_topology(start)
    return built, topology, _first_frame(start, topology)


def _from_amber(start: Path, system: Path) -> tuple[Any, mdtraj.Topology, Snapshot]:
    with _blaming(system, "can't be read as Amber's topology"):
        file = app.AmberPrmtopFile(str(system))
    topology = whole_topology(start, mdtraj.Topology.from_openmm(file.topology))
    frame = _first_frame(start, topology)
    if file.topology.getPeriodicBoxVectors() is None:
        options = {"constraints": app.HBonds, "implicitSolvent": app.OBC2}
    elif frame.box is None:
        raise InputError(f"{start}: has no box, and {system} is periodic; give the run's restart file")
    else:
        options = _periodic(frame.box)
    with _blaming(system, "can't be simulated by OpenMM"):
        return file.createSystem(**options), topology, frame


def _from_gromacs(start: Path, system: Path) -> tuple[Any, mdtraj.Topology, Snapshot]:
    frame = _first_frame(start, whole_topology(start))
    if frame.box is None:
        raise InputError(f"{start}: has no box, which GROMACS's topology needs; give the run's .gro file")
    with _blaming(system, "can't be read (for GROMACS's own force fields, gmx must be on the PATH)"):
        file = app.GromacsTopFile(str(system), periodicBoxVectors=reduced_box(frame.box).tolist())
        built = file.createSystem(**_periodic(frame.box))
    return built, mdtraj.Topology.from_openmm(file.topology), frame


def _by_force_field(start: Path, files: Sequence[str] | None) -> tuple[Any, mdtraj.Topology, Snapshot]:
    """The default has implicit water. Under another, water that fills a box stays."""
    topology = whole_topology(start)
    frame, solute = _first_frame(start, topology), solute_of(topology)
    if frame.box is not None:  # before hydrogens are placed
        frame = frame._replace(positions=made_whole(frame.positions, frame.box, bonds_of(topology)))
    is_filled = frame.box is not None and topology.n_atoms > _FILLED * np.linalg.det(frame.box)
    is_explicit = files is not None and is_filled and not solute.all()
    if not is_explicit and not solute.all():
        log.info(
            "%s: its %s atoms of water and ions are left out, for implicit water. To keep them, give "
            "--system or --force-field.",
            start,
            f"{np.count_nonzero(~solute):,}",
        )
        topology = topology.subset(np.flatnonzero(solute))
        frame = Snapshot(frame.positions[solute], frame.box)
    modeller = app.Modeller(topology.to_openmm(), frame.positions.astype(np.float64) * unit.nanometer)
    if not any(atom.element.symbol == "H" for atom in topology.atoms):
        with _blaming(start, "has no hydrogens, and they can't be added"):
            modeller.addHydrogens()
        log.info("%s: has no hydrogens, so they are added for pH 7.", start)
    options: dict[str, Any] = {"constraints": app.HBonds, "hydrogenMass": 3 * unit.amu}
    if is_explicit and frame.box is not None:
        modeller.topology.setPeriodicBoxVectors(reduced_box(frame.box).tolist())
        options |= _periodic(frame.box)
    try:
        built = openmm_system(modeller.topology, files or FORCE_FIELD, **options)
    except InputError as error:
        raise InputError(f"{start}: {error}") from error
    if not is_explicit and not any("GB" in type(force).__name__ for force in built.getForces()):
        warn(
            f"{start}: has no box full of water, and the force field no implicit water, so it runs in vacuum."
        )
    positions = np.array(modeller.positions.value_in_unit(unit.nanometer))
    return built, mdtraj.Topology.from_openmm(modeller.topology), Snapshot(positions, frame.box)


def _periodic(box: np.ndarray) -> dict[str, Any]:
    cutoff = min(_CUTOFF, 0.45 * float(np.diag(box).min()))  # a small box may still shrink
    return {"constraints": app.HBonds, "nonbondedMethod": app.PME, "nonbondedCutoff": cutoff}


def _minimised(system: Any, positions: np.ndarray) -> np.ndarray:
    context = new_context(system, openmm.VerletIntegrator(0.001))
    context.setPositions(positions)
    context.computeVirtualSites()
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=_MINIMISED_STEPS)
    state = context.getState(getPositions=True, getEnergy=True)
    if not np.isfinite(state.getPotentialEnergy() / unit.kilojoule_per_mole):
        raise ValueError("its energy is not finite; do atoms lie on each other?")
    return np.array(state.getPositions(asNumpy=True) / unit.nanometer, np.float32)


def _links(system: Any) -> np.ndarray:
    """Return the pairs [L, 2] that a constraint, a bond of any form or a Drude spring holds together."""
    pairs = [system.getConstraintParameters(k)[:2] for k in range(system.getNumConstraints())]
    for force in system.getForces():
        if isinstance(force, openmm.HarmonicBondForce | openmm.CustomBondForce):
            pairs += [force.getBondParameters(k)[:2] for k in range(force.getNumBonds())]
    return np.array(pairs + _drude_pairs(system), int).reshape(-1, 2)


def _drude_pairs(system: Any) -> list[list[int]]:
    """List each Drude particle with its atom."""
    forces = [force for force in system.getForces() if isinstance(force, openmm.DrudeForce)]
    return [force.getParticleParameters(k)[:2] for force in forces for k in range(force.getNumParticles())]


def _check_drude_masses(system: Any, source: Path) -> None:
    for drude, atom in _drude_pairs(system):
        light, heavy = (system.getParticleMass(k) / unit.dalton for k in (drude, atom))
        if heavy and not light:
            raise InputError(
                f"{source}: Drude particle {drude} has no mass, so it would stay behind; give each 0.4 amu "
                "of its atom's, as createSystem's drudeMass does"
            )


@contextmanager
def _blaming(path: Path, problem: str) -> Iterator[None]:
    """OpenMM's readers fail with any exception."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise InputError(f"{path}: {problem}: {brief(error)}") from error
