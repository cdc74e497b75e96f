"""A model's plumed.dat in real PLUMED: its values and derivatives against ours, and the cost of a step.

With --metadynamics, alanine dipeptide is also biased along slow1 at 400 K, with the exported settings. That
needs OpenMM, PyPI's `plumed`, and PLUMED_KERNEL set to the path of libplumedKernel.so. With conda-forge's
build, LD_PRELOAD may have to name the libstdc++.so.6 beside it.
"""

import contextlib
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from support import common, peptides

import tf_deepgenmsm as dg

PLUMED = os.environ.get("PLUMED", "plumed")
TEMPERATURE, SAVED = 400, 500  # K; steps between frames, as between the rows of BIAS
NUDGE = 1e-5  # nm


def drive(folder: Path, frames: np.ndarray, *options: str) -> float:
    """Returns the seconds that it took."""
    with open(folder / "frames.xyz", "w") as file:
        for frame in frames:
            file.write(f"{len(frame)}\n50 50 50\n")
            np.savetxt(file, frame, "X %.9f %.9f %.9f")
    command = [PLUMED, "driver", "--ixyz", "frames.xyz", *options]
    environment = os.environ | {"PLUMED_MAXBACKUP": "0"}
    return common.timed(
        subprocess.run, command, cwd=folder, capture_output=True, check=True, env=environment
    )[1]


def against_ours(model: Any, frames: np.ndarray, folder: Path) -> dict[str, float]:
    path = dg.export(model, folder, plumed=True)
    path.write_text(path.read_text().replace("FMT=%.6f", "FMT=%.12f") + "BIASVALUE ARG=slow1\n")
    start_up, seconds = drive(folder, frames[:1]), drive(folder, frames)
    ours = np.hstack([model.encode(frames), dg.analysis.slow_coordinates(model, frames)])
    error = np.abs(np.loadtxt(folder / "COLVAR")[:, 1:] - ours).max()
    middle = frames[np.abs(ours[:, model.n_states]).argmin()].astype(np.float64)
    drive(folder, middle[None], "--dump-forces", "forces", "--dump-forces-fmt", "%.9f")
    gradient = -np.loadtxt(folder / "forces", skiprows=2, usecols=(1, 2, 3)).ravel()
    nudges = NUDGE * np.eye(middle.size).reshape(-1, *middle.shape)
    drive(folder, np.concatenate([middle + nudges, middle - nudges]))
    up, down = np.loadtxt(folder / "COLVAR")[:, 1 + model.n_states].reshape(2, -1)
    return {
        "features": model.internals.encoder.featurizer.size,
        "worst_error": error,
        "derivative_error": np.abs((up - down) / (2 * NUDGE) - gradient).max() / np.abs(gradient).max(),
        "ms_a_step": 1000 * (seconds - start_up) / (len(frames) - 1),
    }


def metadynamics(model: Any, start: np.ndarray, steps: int, seed: int, folder: Path) -> np.ndarray:
    """The frames. PLUMED's forces reach OpenMM as a constant force that is set anew at each step."""
    import openmm
    import plumed

    path = dg.export(model, folder, plumed=True)
    text = path.read_text().replace("#metad", "metad").replace("#PRINT", "PRINT")
    path.write_text(text.replace("TEMP=300", f"TEMP={TEMPERATURE}").replace("STRIDE=1 ", f"STRIDE={SAVED} "))
    system, push, n = (
        peptides.openmm_system(model.topology),
        openmm.CustomExternalForce("-(a*x + b*y + c*z)"),
        len(start),
    )
    for name in "abc":
        push.addPerParticleParameter(name)
    for atom in range(n):
        push.addParticle(atom, [0, 0, 0])
    system.addForce(push)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 10, peptides.MD_STEP)
    integrator.setRandomNumberSeed(1 + seed)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(start)
    frames, ones, box, virial = [], np.ones(n), np.zeros((3, 3)), np.zeros((3, 3))
    with contextlib.chdir(folder), plumed.Plumed() as kernel:
        settings = {
            "Natoms": n,
            "Timestep": peptides.MD_STEP,
            "PlumedDat": path.name,
            "LogFile": "plumed.log",
        }
        for name, value in settings.items():
            kernel.cmd(f"set{name}", value)
        kernel.cmd("init")
        for step in range(steps):
            xyz = (
                context.getState(getPositions=True)
                .getPositions(asNumpy=True)
                .value_in_unit(openmm.unit.nanometer)
            )
            forces = np.zeros((n, 3))
            shared = {
                "Step": step,
                "Box": box,
                "Masses": ones,
                "Charges": ones,
                "Positions": xyz,
                "Forces": forces,
                "Virial": virial,
            }
            for name, value in shared.items():
                kernel.cmd(f"set{name}", value)
            kernel.cmd("calc")
            for atom, force in enumerate(forces.tolist()):
                push.setParticleParameters(atom, atom, force)
            push.updateParametersInContext(context)
            integrator.step(1)
            frames += [xyz] * (step % SAVED == 0)
    return np.array(frames)


def basin(model: Any, frames: np.ndarray, folder: Path) -> dict[str, Any]:
    """Its share is that of a new model, fitted to the biased run with PLUMED's BIAS file."""
    angles = peptides.backbone(frames, model.topology)
    inside, phi = peptides.positive_phi(angles), angles[:, 0]
    clear = inside[((phi > 0.6) & (phi < 1.6)) | ((phi < -0.9) & (phi > -2.9))]
    data = dg.read_trajectories(frames, top=model.topology, temperature=TEMPERATURE, bias=folder / "BIAS")
    read_back = common.fit(data, method="ml")
    return {
        "crossings": np.sum(clear[1:] != clear[:-1]),
        "raw_share": inside.mean(),
        "weighted_share": dg.analysis.equilibrium_average(read_back, data, inside),
        "populations": read_back.stationary_distribution,
        "notes": " ".join(read_back.info()["weights"]["problems"]) or "none",
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--top")
    parser.add_argument("--model", help="(default: a fit with method ml)")
    parser.add_argument("--metadynamics", type=float, metavar="NS")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    results, data = (
        common.Results(args.output, "plumed-export"),
        dg.read_trajectories(args.files, top=args.top),
    )
    model = dg.load_model(args.model) if args.model else common.fit(data, method="ml", seed=args.seed)
    with tempfile.TemporaryDirectory() as name:
        results.add(
            "driver", **against_ours(model, data.frames.sample(50 if args.quick else 2000), Path(name))
        )
        if args.metadynamics:
            steps = round(1000 * args.metadynamics / peptides.MD_STEP)
            frames = metadynamics(model, data.frames[:1][0], steps, args.seed, Path(name))
            results.add("metadynamics", **basin(model, frames, Path(name)))


if __name__ == "__main__":
    main()
