"""Simulate more alanine dipeptide with OpenMM, with the settings that made alanine.xtc."""

import argparse
from pathlib import Path

import mdtraj
import numpy as np
import openmm
from openmm import app, unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ns", type=float, default=1.0, help="how long; frames are 1 ps apart")
    parser.add_argument(
        "--start", default=Path(__file__).with_name("alanine.pdb"), help="a PDB file, such as a seed"
    )
    parser.add_argument("--seed", type=int, default=1, help="from 1")
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as more.xtc")
    args = parser.parse_args()
    if args.output.exists() or not args.output.parent.is_dir():
        parser.error(f"{args.output} must be a new file in a folder that exists")

    pdb = app.PDBFile(str(args.start))
    field = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    system = field.createSystem(pdb.topology, constraints=app.HBonds, hydrogenMass=3 * unit.amu)
    integrator = openmm.LangevinMiddleIntegrator(
        400 * unit.kelvin, 10 / unit.picosecond, 4 * unit.femtosecond
    )
    integrator.setRandomNumberSeed(args.seed)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(pdb.positions)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=50)
    context.setVelocitiesToTemperature(400 * unit.kelvin, args.seed)

    frames = []
    try:
        for _ in range(round(1000 * args.ns)):
            integrator.step(250)
            positions = context.getState(getPositions=True).getPositions(asNumpy=True)
            frames.append(positions.value_in_unit(unit.nanometer))
    finally:  # Ctrl-C keeps what there is
        if frames:
            run = mdtraj.Trajectory(np.array(frames), mdtraj.Topology.from_openmm(pdb.topology))
            run.center_coordinates().save(args.output)


if __name__ == "__main__":
    main()
