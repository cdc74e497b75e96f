"""Does `compare` find a known change, and claim none where there is none?

"deeper" makes the far well of the Müller-Brown surface deeper in the second of each pair. "same" changes
nothing. "halves" splits the runs of one molecule in two at random.
"""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigs
from scipy.special import logit
from support import common, muller
from support.restarts import on_all_cores

import tf_deepgenmsm as dg

Surface = tuple[np.ndarray, np.ndarray, float]

RUNS, FRAMES = 200, 2500
FAR = np.array([[0.623, 0.028]])  # the minimum of the first term's well


def heights(depth: float) -> np.ndarray:
    """Of the surface's four terms, if the far well's minimum is to be so many kT lower."""
    return muller.A - depth * muller.KT * np.eye(4)[0] / muller.terms(FAR, np.ones(4))[0][0, 0]


def compared(args: argparse.Namespace, systems: dict[str, Any], seed: int) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return dg.compare(systems, method="ml", effort=0.02 if args.quick else 1, seed=seed, progress=False)


def claims(found: Any) -> dict[str, Any]:
    changes = [change for each in (*found.states, *found.processes) for change in each.changes]
    return {
        "claimed": found.differs,
        "states": len(found.states),
        "tests": len(changes),
        "least_p": min((change.p_value for change in changes), default=1.0),
        "verdicts_passed": sum(verdict.passed for verdict in found.verdicts.values()),
    }


def exact(depth: float) -> Surface:
    """Points, their equilibrium weights and the slowest timescale, of the Euler steps themselves."""
    grid, P = muller.euler_chain(muller.KICK, 6 * muller.KT, heights(depth))
    values, vectors = eigs(P.T, 2, v0=1 + grid[:, 0] ** 2)
    weights = np.abs(vectors[:, np.abs(values).argmax()])
    return grid, weights / weights.sum(), float(-1 / muller.STEPS_A_FRAME / np.log(np.abs(values).min()))


def muller_pair(args: argparse.Namespace, surfaces: list[Surface], seed: int) -> dict[str, Any]:
    runs, depth = RUNS // 10 if args.quick else RUNS, args.depth * (args.case == "deeper")
    first = 1000 * (args.case == "deeper") + 2 * seed
    systems = {
        "plain": list(muller.simulate(runs, FRAMES, first)),
        "other": list(muller.simulate(runs, FRAMES, first + 1, heights(depth))),
    }
    found = compared(args, systems, seed)
    return claims(found) | (against_exact(found, surfaces) if surfaces else {})


def against_exact(found: Any, surfaces: list[Surface]) -> dict[str, Any]:
    """For the state of the well, whatever its borders are, and for the slowest process."""
    model = found.models["plain"]
    state = found.states[int(model.encode(FAR).argmax())]
    shares = np.array([weights @ model.encode(grid)[:, state.state] for grid, weights, _ in surfaces])
    (change,), (slowing,) = state.changes, found.processes[0].changes
    energy = -np.diff(logit(shares))[0]
    return {
        "found": state.differs and change.free_energy.estimate < 0,
        "kT": change.free_energy.estimate,
        "exact_kT": energy,
        "kT_covered": covers(change.free_energy, energy),
        "points_covered": covers(change.difference, np.diff(shares)[0]),
        "populations_covered": sum(map(covers, state.population.values(), shares)),
        "timescale_over_exact": found.processes[0].timescale["plain"].estimate / surfaces[0][2],
        "factor_covered": covers(slowing.factor, surfaces[1][2] / surfaces[0][2]),
        "timescales_covered": sum(
            map(covers, found.processes[0].timescale.values(), [time for _, _, time in surfaces])
        ),
    }


def covers(figure: Any, value: float) -> bool:
    return bool(figure.low <= value <= figure.high)


def halves(args: argparse.Namespace, seed: int) -> dict[str, Any]:
    order = np.random.default_rng(seed).permutation(args.files).tolist()
    parts = {"one": order[::2], "other": order[1::2]}
    return claims(compared(args, {name: [*files, args.top] for name, files in parts.items()}, seed))


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("case", choices=["deeper", "same", "halves"])
    parser.add_argument("files", nargs="*", help="for halves: the runs of one molecule")
    parser.add_argument("--top")
    parser.add_argument("--depth", type=float, default=1.0, help="in kT")
    parser.add_argument("--pairs", type=int, default=20)
    args = parser.parse_args(argv)
    results = common.Results(args.output, f"compare-{args.case}")
    surfaces = [exact(0), exact(args.depth)] if args.case == "deeper" else []
    one_pair = partial(halves, args) if args.case == "halves" else partial(muller_pair, args, surfaces)
    for seed, row in enumerate(on_all_cores(one_pair, range(1 if args.quick else args.pairs))):
        results.add(f"pair {seed}", **row)
    rows = list(results.rows.values())
    counted = [
        name for name in rows[0] if name in ("claimed", "found") or name.endswith(("covered", "passed"))
    ]
    results.add("all", pairs=len(rows), **{name: sum(row[name] for row in rows) for name in counted})


if __name__ == "__main__":
    main()
