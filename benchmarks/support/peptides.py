"""Reading a peptide's MD for the benchmarks, and its classical reference model."""

import argparse
from typing import Any

import mdtraj
import numpy as np
from scipy.spatial.distance import jensenshannon

import tf_deepgenmsm as dg

MD_STEP = 0.004  # ps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", help="MD files, such as mdshare's alanine dipeptide")
    parser.add_argument("--top")
    parser.add_argument("--dt", default="1ps")
    parser.add_argument("--lag", type=int, default=5)
    parser.add_argument("--states", type=int, default=6)


def read(args: argparse.Namespace, select: str | None = None) -> Any:
    return dg.read_trajectories(args.files, top=args.top, dt=args.dt, select=select)


def backbone(frames: np.ndarray, topology: Any) -> np.ndarray:
    """(φ, ψ) of the first residue that has both."""
    trajectory = mdtraj.Trajectory(frames, topology)
    (phi_atoms, phi), (psi_atoms, psi) = mdtraj.compute_phi(trajectory), mdtraj.compute_psi(trajectory)
    return np.stack([phi[:, 0], psi[:, list(psi_atoms[:, 1]).index(phi_atoms[0, 2])]], 1)


def cell_of(angles: np.ndarray, side: int) -> np.ndarray:
    row, column = np.minimum((angles.T / np.pi + 1) * side / 2, side - 1).astype(int)
    return row * side + column


def divergence(a: np.ndarray, b: np.ndarray, weights: np.ndarray | None = None, side: int = 40) -> float:
    """Jensen-Shannon, in nats, on a square grid. `weights` are on `a`."""
    p, q = np.bincount(cell_of(a, side), weights, side**2), np.bincount(cell_of(b, side), None, side**2)
    return jensenshannon(p, q) ** 2


def positive_phi(angles: np.ndarray) -> np.ndarray:
    return (angles[:, 0] > 0) & (angles[:, 0] < 2.2)


def regions(angles: np.ndarray) -> dict[str, np.ndarray]:
    """Which frames lie in each of six parts of the Ramachandran plot."""
    (phi, psi), right = angles.T, positive_phi(angles)
    extended, outer, turn = (psi > 1) | (psi < -2), np.abs(phi) > 1.9, (psi > -0.9) & (psi < 1.9)
    return {
        "β": ~right & extended & outer,
        "PII": ~right & extended & ~outer,
        "α′": ~right & ~extended & outer,
        "αR": ~right & ~extended & ~outer,
        "αL": right & turn,
        "αD": right & ~turn,
    }


def symmetrised(runs: list[np.ndarray], shift: int, lag_time: float) -> dg.Kinetics:
    """The MSM of runs of labels, from counts taken both ways in time."""
    labels = np.unique(np.concatenate(runs))
    counts = np.full((len(labels),) * 2, 1e-9)
    for run in runs:
        run = np.searchsorted(labels, run)
        np.add.at(counts, (run[:-shift], run[shift:]), 1)
    counts = counts + counts.T
    return dg.Kinetics(counts / counts.sum(1, keepdims=True), lag_time)


def grid_timescales(runs: list[np.ndarray], shift: int, lag_time: float) -> np.ndarray:
    """The three slowest of the 400-cell (φ, ψ) MSM."""
    return symmetrised([cell_of(run, 20) for run in runs], shift, lag_time).timescales[:3]


def openmm_system(topology: Any) -> Any:
    """With the settings that made our alanine data."""
    from openmm import app, unit

    field = app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    return field.createSystem(topology.to_openmm(), constraints=app.HBonds, hydrogenMass=3 * unit.amu)


def openmm_runners(model: Any, steps: int) -> dict[str, Any]:
    """MD on each platform, counted in ps."""
    import openmm

    system, runners = openmm_system(model.topology), {}
    for platform in map(openmm.Platform.getPlatform, range(openmm.Platform.getNumPlatforms())):
        integrator = openmm.LangevinMiddleIntegrator(400, 10, MD_STEP)
        context = openmm.Context(system, integrator, platform)
        context.setPositions(model.sample_stationary(1, seed=0)[0])
        name = f"OpenMM, {platform.getName()}"
        runners[name] = (MD_STEP * steps, lambda context=context: context.getIntegrator().step(steps))
    return runners
