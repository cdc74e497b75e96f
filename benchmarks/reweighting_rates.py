"""Rates of alanine dipeptide at 400 K, from 5 ns of OpenMM's metadynamics and 10 ns of short plain runs.

The plain runs start from what `propose_seeds` gives for the model of the biased run alone. Needs OpenMM.
"""

import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import mdtraj
import numpy as np
import openmm
from mdtraj.geometry import indices_phi
from openmm import app
from scipy.constants import R
from scipy.special import logsumexp
from support import common, peptides

import tf_deepgenmsm as dg

TEMPERATURE, BIAS_FACTOR, SAVED = 400, 6, 250  # K; steps in 1 ps
KT = R * TEMPERATURE / 1000
BIASED_FRAMES, RUNS, PLAIN_FRAMES = 5000, 50, 200


def simulation(topology: Any, system: Any, seed: int) -> app.Simulation:
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 10, peptides.MD_STEP)
    integrator.setRandomNumberSeed(1 + seed)
    return app.Simulation(
        topology.to_openmm(), system, integrator, openmm.Platform.getPlatformByName("Reference")
    )


def positions(running: app.Simulation) -> np.ndarray:
    state = running.context.getState(getPositions=True)
    return state.getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)


def metadynamics(start: mdtraj.Trajectory, frames: int, seed: int, colvar: Path) -> np.ndarray:
    """Along φ. The frames are returned, and the bias with its offset c(t) is written as PLUMED would."""
    system, torsion = peptides.openmm_system(start.topology), openmm.CustomTorsionForce("theta")
    torsion.addTorsion(*map(int, indices_phi(start.topology)[0]))
    variable = app.BiasVariable(torsion, -np.pi, np.pi, 0.3, periodic=True)
    hills = app.Metadynamics(system, [variable], TEMPERATURE, BIAS_FACTOR, 1.0, SAVED)
    running, kept, rows = simulation(start.topology, system, seed), [], []
    running.context.setPositions(start.xyz[0])
    for time in range(1, frames + 1):
        free_energy = hills.getFreeEnergy().value_in_unit(openmm.unit.kilojoule_per_mole)
        bias = -free_energy * (1 - 1 / BIAS_FACTOR)
        hills.step(running, SAVED)
        (phi,) = hills.getCollectiveVariables(running)
        offset = KT * (logsumexp(-free_energy[1:] / KT) - logsumexp(-free_energy[1:] / KT / BIAS_FACTOR))
        rows.append([time, phi, np.interp(phi, np.linspace(-np.pi, np.pi, len(bias)), bias), offset])
        kept.append(positions(running))
    header = "! FIELDS time phi metad.bias metad.rct\n! SET min_phi -pi\n! SET max_phi pi"
    np.savetxt(colvar, rows, "%.6f", header=header, comments="#")
    return np.array(kept)


def plain_runs(starts: list[Path], topology: Any, frames: int, seed: int) -> list[np.ndarray]:
    running, runs = simulation(topology, peptides.openmm_system(topology), 1000 + seed), []
    for k, start in enumerate(starts):
        running.context.setPositions(mdtraj.load(start).xyz[0])
        running.context.applyConstraints(1e-6)
        running.context.setVelocitiesToTemperature(TEMPERATURE, 1 + 1000 * seed + k)
        runs.append(np.array([running.step(SAVED) or positions(running) for _ in range(frames)]))
    return runs


def keep(folder: Path, topology: Any, biased: np.ndarray, colvar: Path, plain: list[np.ndarray]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(colvar, folder)
    runs = {"biased": biased} | {f"plain-{k:02d}": run for k, run in enumerate(plain[::2])}
    for name, run in runs.items():
        mdtraj.Trajectory(run, topology, time=1 + np.arange(len(run))).center_coordinates().save(
            folder / f"{name}.xtc"
        )


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("structure", help="a PDB file of alanine dipeptide")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument(
        "--keep", type=Path, help="a folder for the first seed's runs, with half of the plain ones"
    )
    args = parser.parse_args(argv)
    results, start = common.Results(args.output, "reweighting-rates"), mdtraj.load(args.structure)
    shorter = 10 if args.quick else 1
    for seed in range(1 if args.quick else args.seeds):
        with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
            colvar = Path(name) / "COLVAR"
            biased = metadynamics(start, BIASED_FRAMES // shorter, seed, colvar)
            options = {
                "top": start.topology,
                "dt": "1ps",
                "temperature": TEMPERATURE,
                "bias": colvar,
                "method": "ml",
                "seed": seed,
            }
            starts = dg.propose_seeds(
                common.fit(biased, **options), Path(name) / "seeds", count=RUNS // shorter, seed=seed
            )
            plain = plain_runs(starts, start.topology, PLAIN_FRAMES, seed)
            if args.keep and not seed:
                keep(args.keep, start.topology, biased, colvar, plain)
            model = common.fit(biased, plain=plain, **options)
            verdict = dg.report(model, [biased, *plain], seed=seed)
        times = dg.analysis.confidence_intervals(model).timescales
        results.add(
            f"seed {seed}",
            populations=model.stationary_distribution,
            lag=model.lag,
            timescales=times.estimate,
            slowest_from=times.low[0],
            to=times.high[0],
            failed=" ".join(check.name for check in verdict.checks if check.passed is False) or "nothing",
        )


if __name__ == "__main__":
    main()
