"""Fit three quarters of a molecule's MD with the defaults, and score independent draws beside the rest.

The three sets of frames are also written out, for other tools to judge.
"""

import argparse
import resource
from functools import reduce
from typing import Any

import mdtraj
import numpy as np
from support import common

import tf_deepgenmsm as dg


def copies_of(run: mdtraj.Trajectory, copies: int, frames: int) -> mdtraj.Trajectory:
    """A larger system: copies side by side, each at another point of the run, which plays to and fro."""
    run = run.superpose(run).center_coordinates()
    cycle = np.concatenate([np.arange(len(run)), np.arange(len(run))[::-1]])
    gap = 2 * np.abs(run.xyz).max() + 0.5
    parts = []
    for k in range(copies):
        order = cycle[(np.arange(frames) * (1 + k / 7)).astype(int) % len(cycle)]
        parts.append(mdtraj.Trajectory(run.xyz[order] + np.float32([k * gap, 0, 0]), run.top))
    return reduce(mdtraj.Trajectory.stack, parts)


def split(args: argparse.Namespace) -> tuple[Any, Any]:
    """Of every four blocks of time, or four files, the last is held out."""
    runs = [mdtraj.load(name, **({"top": args.top} if args.top else {})) for name in args.files]
    if args.copies:
        runs = [copies_of(runs[0], args.copies, args.frames)]
    if len(runs) >= 4:
        fitted, held = [run.xyz for k, run in enumerate(runs) if k % 4 < 3], [run.xyz for run in runs[3::4]]
    else:
        fours = [part for run in runs for part in np.array_split(run.xyz, args.blocks // 4)]
        fitted, held = ([np.split(part, [len(part) * 3 // 4])[k] for part in fours] for k in (0, 1))
    data = dg.read_trajectories(fitted, top=runs[0].top, dt=args.dt)
    return data, dg.read_trajectories(held, top=runs[0].top, like=data.spec)


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--top")
    parser.add_argument("--dt", default="1ps")
    parser.add_argument("--blocks", type=int, default=20, help="into which a single run is cut")
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--copies", type=int, help="fit so many copies of the molecule side by side")
    parser.add_argument("--frames", type=int, default=13_334, help="of the copies, of which 3/4 are fitted")
    parser.add_argument("--coordinates", help="G's space, as for `deepgenmsm fit`")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    results = common.Results(args.output, "protein")
    data, held_out = split(args)
    options = {"effort": 0.01, "lag": 1, "n_states": 2} if args.quick else {}
    options |= {"coordinates": args.coordinates} if args.coordinates else {}
    model, seconds = common.timed(
        common.fit, data, seed=args.seed, output=args.output / "model.keras", **options
    )
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    results.add(
        "fit", frames=len(data.frames), atoms=data.topology.n_atoms, seconds=seconds, peak_gb=gigabytes
    )

    frames = model.sample_stationary(20 if args.quick else args.draws, seed=args.seed)
    for name, xyz in (("generated", frames), ("fitted", data.frames[:]), ("held-out", held_out.frames[:])):
        mdtraj.Trajectory(xyz, data.topology).save(args.output / f"{name}.xtc")
    mdtraj.Trajectory(frames[0], data.topology).save(args.output / "top.pdb")
    quality = dg.analysis.frame_quality(frames, data, held_out=held_out)
    for name, (generated, md) in quality.figures.items():
        results.add(name, generated=generated, held_out=md)
    for kind in ("bonds", "angles"):
        made, real = (np.quantile(values.std(0), [0.01, 0.99]) for values in getattr(quality, kind))
        results.add(f"widths of {kind}, 1st and 99th percentile", generated=made, held_out=real)
    if "hydrogen_bond_ratio" in quality.figures:
        made, fitted = (hydrogen_bonds(xyz, data.topology) for xyz in (frames, data.frames[:]))
        error = made.std() / np.sqrt(len(made)) / fitted.mean()
        results.add("hydrogen bonds of all frames", ratio=made.mean() / fitted.mean(), standard_error=error)


def hydrogen_bonds(frames: np.ndarray, topology: mdtraj.Topology) -> np.ndarray:
    """In each frame's backbone. `frame_quality` looks at 2,000 frames, too few where they are rare."""
    energies = mdtraj.kabsch_sander(mdtraj.Trajectory(frames, topology))
    return np.array([(each.data < -0.5).sum() for each in energies])


if __name__ == "__main__":
    main()
