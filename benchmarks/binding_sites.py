"""Are a made-up ligand's two sites found, and do the intervals hold its exact constants?

The system is that of support/two_sites.py. With --copies, the protein is that many times as large, and
the commands' time and memory are measured instead.
"""

import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mdtraj
import numpy as np
from scale import measure
from support import common, two_sites

import tf_deepgenmsm as dg


def judged(system: two_sites.TwoSites, seed: int, effort: float) -> dict[str, float]:
    data = dg.read_trajectories(system.runs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.DeepGenMSMWarning)
        model = common.fit(data, method="ml", seed=seed, effort=effort)
    found = dg.analysis.binding(model, data, temperature=300)
    named = [
        any(2 * len(site & set(pose.contacts)) > len(pose.contacts) for pose in found.poses)
        for site in system.residues
    ]
    row = {"states": model.n_states, "poses": len(found.poses), "both_named": all(named)}
    for name, figure, exact in (
        ("K_d", found.K_d, two_sites.EXACT_K_D),
        ("k_off", found.k_off, two_sites.EXACT_K_OFF),
    ):
        is_given = figure is not None and np.isfinite(figure.estimate)
        row[f"{name}_over_exact"] = figure.estimate / exact if is_given else 0
        row[f"{name}_covered"] = is_given and figure.low <= exact <= figure.high
    return row


def side_by_side(protein: mdtraj.Trajectory, copies: int) -> mdtraj.Trajectory:
    """Each lacks one more residue at its end than the last, so that no two are alike."""
    protein = protein.superpose(protein).center_coordinates()
    whole = protein
    for k in range(1, copies):
        part = protein.atom_slice(protein.top.select(f"resid < {protein.n_residues - k}"))
        part.xyz += 2.9 * np.array([np.cos(k * np.pi / 3), np.sin(k * np.pi / 3), 0], np.float32)
        whole = whole.stack(part)
    return whole


def write_large(protein: mdtraj.Trajectory, copies: int, folder: Path) -> int:
    """Returns its number of atoms."""
    runs = two_sites.simulate(side_by_side(protein, copies), 0, edge=11).runs
    runs[0][0].save(folder / "top.pdb")
    for k, run in enumerate(runs):
        run.save(folder / f"run-{k}.xtc")
    return runs[0].n_atoms


def cost(protein: mdtraj.Trajectory, copies: int, results: common.Results) -> None:
    """The data are made in another process: a command's peak memory starts from its parent's."""
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1) as other:
        folder = Path(name)
        atoms = other.submit(write_large, protein, copies, folder).result()
        data, model = [folder / "run-*.xtc", "--top", folder / "top.pdb"], folder / "model.keras"
        results.add(f"fit, {atoms:,} atoms", **measure("fit", *data, "--method", "ml", "-o", model))
        results.add("binding", **measure("binding", model, *data))


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("file", help="MD of a folded protein")
    parser.add_argument("--top")
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--copies", type=int)
    args = parser.parse_args(argv)
    results = common.Results(args.output, "binding-sites")
    protein = mdtraj.load(args.file, **({"top": args.top} if args.top else {}))
    if args.copies:
        return cost(protein, args.copies, results)
    rows = []
    for seed in range(1 if args.quick else args.sets):
        rows.append(
            judged(two_sites.simulate(protein, seed, 8 if args.quick else 50), seed, 0.1 if args.quick else 1)
        )
        results.add(f"set {seed}", **rows[-1])
    results.add("mean", **{name: np.mean([row[name] for row in rows]) for name in rows[0]})


if __name__ == "__main__":
    main()
