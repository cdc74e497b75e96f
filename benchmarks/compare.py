"""Compare two systems, and time that against one fit and report of all their frames.

With --altered, the second system is the first with other numbering, no hydrogens and one residue cut
back to alanine. Each frame should then have the same state in both.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import mdtraj
import numpy as np
from support import common

import tf_deepgenmsm as dg

ALANINE = {"N", "CA", "C", "O", "CB"}


def command(*words: object) -> float:
    """The seconds that it takes."""
    line = [sys.executable, "-m", "tf_deepgenmsm", *map(str, words), "-q"]
    return common.timed(subprocess.run, line, check=True, stdout=subprocess.DEVNULL)[1]


def altered(run: mdtraj.Trajectory, cut: int) -> mdtraj.Trajectory:
    kept = [
        atom.index
        for atom in run.top.atoms
        if atom.element.symbol != "H" and (atom.residue.index != cut or atom.name in ALANINE)
    ]
    other = run.atom_slice(kept)
    other.top.residue(cut).name = "ALA"
    for residue in other.top.residues:
        residue.resSeq += 100
    return other


def agreement(folder: Path, runs: list[mdtraj.Trajectory]) -> float:
    models = (dg.load_model(folder / f"{name}.keras") for name in ("first", "second"))
    states = [model.encode(run).argmax(1) for model, run in zip(models, runs)]
    return float(np.mean(states[0] == states[1]))


def add_figures(results: common.Results, found: dict) -> None:
    for kind, figure in (("states", "population"), ("processes", "timescale")):
        for each in found[kind]:
            estimates = {name: (own or {}).get("estimate") for name, own in each[figure].items()}
            known = {name: value for name, value in estimates.items() if value is not None}
            results.add(each["sentence"], differs=each["differs"], **known)
    results.add(found["headline"], differs=found["differs"])


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("first", nargs="+", help="the first system's files, its topology last")
    parser.add_argument("--second", nargs="+", help="the second's")
    parser.add_argument("--altered", type=int, metavar="RESIDUE", help="the place, from 0, of the one to cut")
    parser.add_argument("--dt")
    parser.add_argument(
        "--time", action="store_true", help="also fit and report all, if they have one topology"
    )
    args = parser.parse_args(argv)
    results, options = common.Results(args.output, "compare"), ["--dt", args.dt] if args.dt else []
    options += ["--effort", 0.05, "--method", "ml"] if args.quick else []
    with tempfile.TemporaryDirectory() as temporary:
        folder, second = Path(temporary), args.second
        if args.altered is not None:
            original = mdtraj.load(args.first[:-1], top=args.first[-1])
            other, second = altered(original, args.altered), [folder / "other.xtc", folder / "other.pdb"]
            other.save(second[0])
            other[0].save(second[1])
        systems = ["--system", "first", *args.first, "--system", "second", *second]
        seconds = command("compare", *systems, *options, "-o", folder / "out")
        add_figures(results, json.loads((folder / "out" / "comparison.json").read_text(encoding="utf-8")))
        results.add("compare", seconds=seconds)
        if args.altered is not None:
            results.add("same state", share=agreement(folder / "out", [original, other]))
        if args.time:
            files, model = [*args.first[:-1], *second[:-1], "--top", args.first[-1]], folder / "all.keras"
            fit = command("fit", *files, *options, "-o", model)
            report = command("report", model, *files, "-o", folder / "all.html")
            results.add("one fit and report", fit=fit, report=report, ratio=seconds / (fit + report))


if __name__ == "__main__":
    main()
