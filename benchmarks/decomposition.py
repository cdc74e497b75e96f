"""`decompose` with no option: on made-up switches, on molecules side by side, and on a protein.

With no files, it runs sets of ten switches at known rates. With `--beside`, molecules lie side by side
as one system. With files alone, each subsystem is held against crossings that mdtraj's torsions give.
"""

import argparse
import json
import re
import tempfile
from collections import Counter
from operator import itemgetter
from pathlib import Path

import mdtraj
import numpy as np
from scale import measure
from scale_molecule import write_runs
from support import common
from support.switches import COUPLED, Switches, make_switches

import tf_deepgenmsm as dg
from tf_deepgenmsm._markov import DiscreteTrajectory, dependences
from tf_deepgenmsm._workflows.decomposition.groups import groups_of
from tf_deepgenmsm._workflows.decomposition.parts import parts_of

CORE = 45  # degrees either side of a well's middle
TORSIONS = ("phi", "psi", "omega", "chi1", "chi2", "chi3", "chi4")
SYMMETRIC = {("chi2", "PHE"), ("chi2", "TYR"), ("chi2", "ASP"), ("chi3", "GLU")}


def scored(truth: Switches, found: dg.Decomposition) -> Counter:
    by_columns = {each.parts: each for each in found.subsystems}
    matched = [by_columns.get(tuple(columns)) for columns in truth.columns]
    figures = [(each.timescale, exact) for each, exact in zip(matched, truth.timescales) if each]
    pair = {tuple(truth.columns[k]) for k in COUPLED}
    claimed = [{found.subsystems[k].parts for k in each.subsystems} for each in found.couplings]
    energies = [each.energy for each, parts in zip(found.couplings, claimed) if parts == pair]
    is_listed = [
        any(column in each.parts and each.run == run and abs(each.time - frame) < 30 for each in found.events)
        for column, run, frame in truth.steps
    ]
    return Counter(
        all_ten_and_no_other=all(matched) and len(found.subsystems) == len(matched),
        timescales=len(figures),
        within_a_fifth=sum(abs(figure.estimate / exact - 1) <= 0.2 for figure, exact in figures),
        covered=sum(figure.low <= exact <= figure.high for figure, exact in figures),
        the_steps_are_the_events=all(is_listed) and len(found.events) <= len(is_listed),
        the_pair_claimed=pair in claimed,
        its_interval_holds_one=any(energy.low <= 1 <= energy.high for energy in energies),
        another_claimed=any(parts != pair for parts in claimed),
    )


def made_up(args: argparse.Namespace, results: common.Results) -> None:
    """Coupling changes its pair's timescales, so those are exact only without it."""
    sets, frames = (1, 10_000) if args.quick else (args.sets, args.frames)
    for coupling in args.couplings:
        total: Counter = Counter()
        for seed in range(sets):
            truth = make_switches(seed + 1000 * bool(coupling), frames, coupling=coupling, noise=args.noise)
            total.update(scored(truth, dg.decompose(truth.runs, progress=False)))
        results.add(f"coupled by {coupling:g} kT", sets=sets, **total)


def side_by_side(args: argparse.Namespace, results: common.Results) -> None:
    """Frames count as steps. The molecules are thinned to about the same length, and cut into equal runs."""
    molecules = [[mdtraj.load(name, top=top) for name in names] for *names, top in args.beside]
    total = min(sum(map(len, runs)) for runs in molecules)
    count = max(map(len, molecules))
    length, cut = total // count, []
    for k, runs in enumerate(molecules):
        pieces = [run[:: sum(map(len, runs)) // total] for run in runs]
        pieces = [
            run[start : start + length] for run in pieces for start in range(0, len(run) - length + 1, length)
        ]
        cut.append(pieces[:count])
        for piece in cut[-1]:
            piece.xyz += 5 * k
    joined = [mdtraj.Trajectory(np.hstack([run.xyz for run in runs]), None) for runs in zip(*cut)]
    topology = cut[0][0].top
    for runs in cut[1:]:
        topology = topology.join(runs[0].top)
    found = dg.decompose([run.xyz for run in joined], top=topology, progress=False)
    molecule_of = np.repeat(np.arange(len(cut)), [runs[0].n_residues for runs in cut])
    spans = [set(molecule_of[list(each.parts)].tolist()) for each in found.subsystems]
    across = [each for each in found.couplings if spans[each.subsystems[0]] != spans[each.subsystems[1]]]
    counts = {"subsystems": len(spans), "spanning": sum(len(each) > 1 for each in spans)}
    results.add("side by side", **counts, couplings=len(found.couplings), between_molecules=len(across))
    for k, runs in enumerate(cut):
        own = common.fit(dg.read_trajectories([run.xyz for run in runs], top=runs[0].top), method="ml")
        slowest = next(each for each, span in zip(found.subsystems, spans) if k in span)
        figures = {"ours": slowest.timescale.estimate, "its_own_fit": own.timescales[0]}
        results.add(
            f"molecule {k}", **figures, members=" ".join(slowest.members), crossings=slowest.crossings
        )


def counted(sentence: str, runs: list[mdtraj.Trajectory]) -> tuple[int, int] | None:
    """Count the passages between the two ends that a sentence names. None if mdtraj has no such torsion."""
    clauses = re.findall(r"(\S+) of (\w+) goes from (.+?°) to (.+?°)(?! or)", sentence)
    for verb, words in re.findall(r"(starting|ending) with (.+?)(?=, ending|, \d)", sentence):
        for kind, residue, wells in re.findall(r"(\S+) of (\w+) near (.+?°)(?! or)", words):
            clauses.append((kind, residue, *((wells, "") if verb == "starting" else ("", wells))))
    if not all(kind in TORSIONS for kind, *_ in clauses):
        return None
    forward = backward = 0
    for run in runs:
        is_in = np.ones((2, len(run)), bool)
        for kind, residue, *ends in clauses:
            quads, angles = getattr(mdtraj, f"compute_{kind}")(run, periodic=False)
            own = [str(run.top.atom(atom).residue) for atom in quads[:, 1]].index(residue)
            half_turn = 90 if (kind, residue[:3]) in SYMMETRIC else 180
            for side, wells in filter(itemgetter(1), enumerate(ends)):
                offsets = np.degrees(angles[:, [own]]) - np.array(re.findall(r"-?\d+", wells), float)
                is_in[side] &= (np.abs((offsets + half_turn) % (2 * half_turn) - half_turn) < CORE).any(1)
        steps = np.diff(is_in[1, is_in[0] != is_in[1]].astype(int))
        forward, backward = forward + (steps > 0).sum(), backward + (steps < 0).sum()
    return forward, backward


def false_couplings(data: dg.Trajectories, trials: int) -> int:
    """Every other subsystem gets its runs in another order. Count the trials with a coupling across."""
    parts, rng, length = parts_of(data), np.random.default_rng(0), min(data.lengths)
    switches = {k: switch for k, wells in parts.wells().items() if (switch := wells.switch)}
    stays = [group.stays for group in groups_of(parts, switches, ())]
    edges, claims = length * np.arange(len(data) + 1), 0
    for _ in range(trials):
        cycle, starts = rng.permutation(len(data)), np.array([data.starts, data.starts])
        starts[1, cycle] = starts[0, np.roll(cycle, 1)]
        frames = (starts[:, :, None] + np.arange(length)).reshape(2, -1)
        shuffled = [
            DiscreteTrajectory.of(each.path[frames[k % 2]], edges, each.n_states)
            for k, each in enumerate(stays)
        ]
        claims += any(sum(each.subsystems) % 2 for each in dependences(shuffled))
    return claims


def of_protein(args: argparse.Namespace, results: common.Results) -> None:
    reading = ["--top", args.top, *(["--dt", args.dt] if args.dt else [])]
    results.add(
        "the command", **measure("decompose", *args.files, *reading, "-o", args.output / "decomposed")
    )
    found = json.loads((args.output / "decomposed" / "decomposition.json").read_text(encoding="utf-8"))
    runs = [mdtraj.load(name, top=args.top) for name in args.files]
    sure = [each for each in found["subsystems"] if min(each["crossings"]) >= 10]
    ratios = []
    for k, each in enumerate(sure):
        if (by_geometry := counted(each["sentence"], runs)) is not None:
            ratios.append(sum(each["crossings"]) / max(sum(by_geometry), 1))
        if k < args.shown:
            figures = {"timescale": list(each["timescale"].values()), "crossings": each["crossings"]}
            results.add(" ".join(each["members"]), **figures, by_geometry=by_geometry or ())
    results.add(
        "all",
        **{name: len(found[name]) for name in ("subsystems", "couplings", "events")},
        crossed_ten_times=len(sure),
        counted_by_geometry=len(ratios),
        within_a_factor_of_two=sum(0.5 <= ratio <= 2 for ratio in ratios),
        ratios=np.quantile(ratios or [1], [0, 0.5, 1]),
    )
    if args.shuffled:
        claims = false_couplings(dg.read_trajectories(args.files, top=args.top, dt=args.dt), args.shuffled)
        results.add("shuffled runs", trials=args.shuffled, with_a_false_coupling=claims)
    for frames in args.repeated:
        with tempfile.TemporaryDirectory() as folder:
            write_runs(mdtraj.join(runs), frames, Path(folder))
            results.add(
                f"{frames:,} frames", **measure("decompose", f"{folder}/*.xtc", *reading, "-o", folder)
            )


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--top")
    parser.add_argument("--dt")
    parser.add_argument("--shown", type=int, default=12, help="well-sampled subsystems")
    parser.add_argument("--shuffled", type=int, default=0, help="trials in which no coupling is true")
    parser.add_argument("--repeated", type=int, nargs="+", default=[], help="also time so many frames")
    parser.add_argument(
        "--beside", nargs="+", action="append", help="a molecule's files, and its topology last"
    )
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--frames", type=int, default=100_000)
    parser.add_argument("--noise", type=float, default=0.25)
    parser.add_argument("--couplings", type=float, nargs="+", default=[0, 1], help="in kT")
    args = parser.parse_args(argv)
    run = side_by_side if args.beside else of_protein if args.files else made_up
    run(args, common.Results(args.output, "decomposition"))


if __name__ == "__main__":
    main()
