"""How fast clean files are read. Run nothing else meanwhile."""

import tempfile
from pathlib import Path

import mdtraj
import numpy as np
from support import common, peptides

import tf_deepgenmsm as dg


def made_up_files(folder: Path, molecule: dg.Trajectories, rows: int) -> dict[str, dict]:
    """The arguments that read each."""
    rng = np.random.default_rng(0)
    table = np.column_stack([np.arange(rows), rng.normal(size=(rows, 4))])
    np.savetxt(folder / "COLVAR", table, "%.6f", header="! FIELDS time a b c d", comments="#")
    np.save(folder / "table.npy", rng.normal(size=(10 * rows, 4)))
    host = mdtraj.Trajectory(molecule[0], molecule.topology).center_coordinates()
    wandering = (2.0 + rng.normal(0, 0.1, (len(host), 1, 3)).cumsum(0)) % 8 - 4
    pair = host.stack(mdtraj.Trajectory(host.xyz + wandering, host.topology))
    pair.unitcell_vectors = np.repeat(8 * np.eye(3)[None], len(pair), 0)
    pair.save(folder / "pair.xtc")
    return {
        "COLVAR": {"inputs": folder / "COLVAR"},
        "array": {"inputs": folder / "table.npy"},
        "two wrapped molecules": {"inputs": folder / "pair.xtc", "top": pair.topology},
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    args = parser.parse_args(argv)
    results, given = common.Results(args.output, "reading"), {"inputs": args.files, "top": args.top}
    with tempfile.TemporaryDirectory() as folder:
        made = made_up_files(Path(folder), dg.read_trajectories(**given), 1000 if args.quick else 500_000)
        for name, arguments in {"MD": given, **made}.items():
            turns = [common.timed(dg.read_trajectories, **arguments) for _ in range(1 if args.quick else 6)]
            results.add(name, frames_per_second=len(turns[0][0].frames) / min(time for _, time in turns))


if __name__ == "__main__":
    main()
