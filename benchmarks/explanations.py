"""Are a model's sentences true of the frames, and do its transition paths start and end where they should?

Each named quantity is measured again from its name alone, with mdtraj's own functions, on every frame.
"""

import re

import mdtraj
import numpy as np
from support import common

import tf_deepgenmsm as dg

HALF_TURNS = {"chi2": ("PHE", "TYR", "ASP"), "chi3": ("GLU",)}  # groups that look the same after one


def residue_of(name: str, topology: mdtraj.Topology) -> int:
    chain, _, name = name.rpartition(":")
    (index,) = [
        residue.index
        for residue in topology.residues
        if f"{residue.name}{residue.resSeq}" == name and chain in ("", chr(ord("A") + residue.chain.index))
    ]
    return index


def measured(name: str, molecule: mdtraj.Trajectory) -> np.ndarray | None:
    """None for a torsion that mdtraj has no name for."""
    if ends := re.fullmatch(r"distance (\S+) to (\S+)", name):
        pair = [residue_of(end, molecule.top) for end in ends.groups()]
        return mdtraj.compute_contacts(molecule, [pair], "closest-heavy")[0][:, 0]
    kind, _, residue = name.partition(" of ")
    if not hasattr(mdtraj, f"compute_{kind}"):
        return None
    index = residue_of(residue, molecule.top)
    quadruples, columns = getattr(mdtraj, f"compute_{kind}")(molecule)
    for atoms, angles in zip(quadruples, columns.T):
        if molecule.top.atom(atoms[1]).residue.index == index:
            half = 90 if molecule.top.residue(index).name in HALF_TURNS.get(kind, ()) else 180
            return (np.degrees(angles) + half) % (2 * half) - half
    return None


def in_range(values: np.ndarray, feature: dg.analysis.Feature) -> np.ndarray:
    above, below = values >= feature.low, values < feature.high
    return above & below if feature.low < feature.high else above | below


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--top")
    parser.add_argument("--model", required=True)
    args = parser.parse_args(argv)
    model, results = dg.load_model(args.model), common.Results(args.output, "explanations")
    data = dg.read_trajectories(args.files, top=args.top)
    explanation, seconds = common.timed(dg.analysis.explain, model, data)
    print(explanation)
    molecule = mdtraj.Trajectory(np.concatenate(list(data)), data.topology)
    states, weights = model.encode(data).argmax(1), model.frame_weights(data) + 1e-300
    claims = [(each.features, states == each.state, states != each.state) for each in explanation.states]
    for process in explanation.processes:
        sides = process.target, process.source
        claims.append((process.features, *(np.isin(states, side) for side in sides)))
    stated, found, unchecked = [], [], 0
    for features, *sides in claims:
        for feature in features:
            if (values := measured(feature.name, molecule)) is None:
                unchecked += 1
                continue
            stated.append([feature.share, feature.share_elsewhere])
            found.append(
                [np.average(in_range(values[side], feature), weights=weights[side]) for side in sides]
            )
    results.add(
        "clauses",
        checked=len(found),
        unchecked=unchecked,
        true_of_at_least=np.min(found, 0)[0],
        worst_error_of_a_share=np.abs(np.subtract(stated, found)).max(),
        seconds=seconds,
    )
    for process in explanation.processes[:3]:
        seen = process.crossings
        if not (seen.forward and seen.backward):
            continue
        paths = model.transition_paths(seen.source, seen.target, 20 if args.quick else 500, seed=0)
        first, last = (model.encode(np.stack([path[k] for path in paths])).argmax(1) for k in (0, -1))
        results.add(
            f"paths of process {process.process}",
            both_ends_right=np.mean(np.isin(first, seen.source) & np.isin(last, seen.target)),
            mean_length=np.mean([len(path) for path in paths]),
        )


if __name__ == "__main__":
    main()
