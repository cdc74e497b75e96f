"""Reading a protein out of XTC files that are mostly water, beside mdtraj's `iterload` of the same atoms.

The water is made up: rigid molecules on a shaken lattice, which compress about as real ones do. Run nothing
else meanwhile.
"""

import shutil
import tempfile
import tracemalloc
from pathlib import Path

import mdtraj
import numpy as np
from scipy.spatial.transform import Rotation
from support import common, peptides

import tf_deepgenmsm as dg

WATER = np.array([[0, 0, 0], [0.0957, 0, 0], [-0.024, 0.0927, 0]])
SPACING, FILES, DISTINCT = 0.31, 10, 50


def solvated(protein: mdtraj.Trajectory, waters: int) -> mdtraj.Trajectory:
    rng, side = np.random.default_rng(0), int(np.ceil(waters ** (1 / 3)))
    lattice = SPACING * rng.permutation(np.indices([side] * 3).reshape(3, -1).T)[:waters]
    topology = mdtraj.Topology()
    chain = topology.add_chain()
    for number in range(waters):
        residue = topology.add_residue("HOH", chain, number + 1)
        for name in ("O", "H1", "H2"):
            topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue)
    turned = WATER @ Rotation.random(len(protein) * waters, rng).as_matrix()
    xyz = (
        turned.reshape(len(protein), waters, 3, 3)
        + rng.normal(lattice, 0.08, (len(protein), waters, 3))[:, :, None]
    )
    protein.center_coordinates().xyz += SPACING * side / 2
    whole = protein.stack(mdtraj.Trajectory(xyz.reshape(len(protein), -1, 3), topology))
    whole.unitcell_vectors = np.repeat(SPACING * side * np.eye(3)[None], len(whole), 0)
    return whole


def write_files(folder: Path, whole: mdtraj.Trajectory, frames: int) -> list[Path]:
    paths = [folder / f"run-{k}.xtc" for k in range(FILES)]
    whole[0].save(folder / "top.pdb")
    with mdtraj.formats.XTCTrajectoryFile(str(paths[0]), "w") as file:
        for first in range(0, frames, len(whole)):
            file.write(whole.xyz, first + np.arange(len(whole), dtype="f4"), box=whole.unitcell_vectors)
    for path in paths[1:]:
        shutil.copyfile(paths[0], path)
    return paths


def by_mdtraj(paths: list[Path], top: Path) -> int:
    topology = mdtraj.load_topology(top)
    atoms = topology.select("protein")
    return sum(
        len(part) for path in paths for part in mdtraj.iterload(str(path), top=topology, atom_indices=atoms)
    )


def peak_megabytes(paths: list[Path], top: Path) -> float:
    """Of arrays and Python objects in this process. A decoder holds one chunk of 8 MB at a time."""
    tracemalloc.start()
    dg.read_trajectories(paths, top=top)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--frames", type=int, default=2000, help="in each file")
    args = parser.parse_args(argv)
    results, protein = common.Results(args.output, "reading-water"), peptides.read(args)
    waters, frames = (100, DISTINCT) if args.quick else (10_000, args.frames)
    whole = solvated(mdtraj.Trajectory(protein.frames[:DISTINCT].copy(), protein.topology), waters)
    with tempfile.TemporaryDirectory() as folder:
        paths, top = write_files(Path(folder), whole, frames), Path(folder, "top.pdb")
        runners = {
            "ours": (FILES * frames, lambda: dg.read_trajectories(paths, top=top)),
            "mdtraj": (FILES * frames, lambda: by_mdtraj(paths, top)),
        }
        rates = common.race(runners, rounds=1)
        results.add("frames a second", **rates, ratio=rates["ours"] / rates["mdtraj"])
        results.add("peak MB", half=peak_megabytes(paths[: FILES // 2], top), all=peak_megabytes(paths, top))


if __name__ == "__main__":
    main()
