"""Do the intervals of a reweighted model cover the exact answers? On a cold Müller-Brown surface.

Each data set has 8 runs under a bias that fills the wells, as COLVAR files. A second fit adds 40 plain runs
from the far well, each stopped soon after it falls into the deep one. So none ever climbs.
"""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import R
from support import cold_muller, common

import tf_deepgenmsm as dg

TEMPERATURE = 1000 * cold_muller.KT / R
BIASED, PLAIN = (8, 20_000), (40, 30_000)  # runs, and frames in each
AFTER_ARRIVAL = 50  # frames
DEEP, FAR = 0, 2


def biased_runs(sets: int, frames: int) -> np.ndarray:
    """They start from the biased equilibrium."""
    points, weights, _ = cold_muller.grid()
    odds = weights * np.exp(-cold_muller.bias(points) / cold_muller.KT)
    starts = np.random.default_rng(0).choice(points, sets * BIASED[0], p=odds / odds.sum())
    return cold_muller.simulate(starts, frames, 1, biased=True).reshape(sets, BIASED[0], frames, 2)


def downhill_runs(sets: int, frames: int) -> list[list[np.ndarray]]:
    runs = []
    for run in cold_muller.simulate(
        np.tile(cold_muller.MINIMA[FAR], (sets * PLAIN[0], 1)), frames, 2, biased=False
    ):
        has_arrived = np.linalg.norm(run - cold_muller.MINIMA[DEEP], axis=1) < 0.1
        runs.append(run[: has_arrived.argmax() + AFTER_ARRIVAL] if has_arrived.any() else run)
    return [runs[k : k + PLAIN[0]] for k in range(0, len(runs), PLAIN[0])]


def write_colvars(runs: np.ndarray, folder: Path) -> list[Path]:
    paths = [folder / f"COLVAR.{k}" for k in range(len(runs))]
    for path, run in zip(paths, runs):
        rows = np.column_stack([np.arange(len(run)), run, cold_muller.bias(run)])
        np.savetxt(path, rows, "%.6f", header="! FIELDS time x y flood.bias", comments="#")
    return paths


def populations(model: Any) -> dict[str, Any]:
    """Of the state of each well, beside the exact population of that same state."""
    points, weights, _ = cold_muller.grid()
    wells = model.encode(cold_muller.MINIMA).argmax(1)
    exact = np.bincount(model.encode(points).argmax(1), weights, model.n_states)[wells]
    found = dg.analysis.confidence_intervals(model).stationary_distribution
    return {
        "states": model.n_states,
        "over_exact": found.estimate[wells] / exact,
        "covered": (found.low[wells] <= exact) & (exact <= found.high[wells]),
    }


def uphill(model: Any, exact: float) -> dict[str, Any]:
    ends = tuple(model.encode(cold_muller.MINIMA).argmax(1)[[DEEP, FAR]])
    found = dg.analysis.confidence_intervals(model).passage_times
    return {
        "uphill_over_exact": found.estimate[ends] / exact,
        "uphill_covered": found.low[ends] <= exact <= found.high[ends],
        "problems": " ".join(model.info()["weights"]["problems"]) or "none",
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--sets", type=int, default=20)
    args = parser.parse_args(argv)
    sets, shorter = (1, 10) if args.quick else (args.sets, 1)
    results, exact = common.Results(args.output, "reweighting-muller"), cold_muller.passage_time(DEEP, FAR)
    for seed, (biased, plain) in enumerate(
        zip(biased_runs(sets, BIASED[1] // shorter), downhill_runs(sets, PLAIN[1] // shorter))
    ):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            paths = write_colvars(biased, Path(folder))
            alone, both = (
                common.fit(paths, temperature=TEMPERATURE, plain=runs, method="ml", seed=seed)
                for runs in (None, plain)
            )
        results.add(f"set {seed}", **populations(alone), **uphill(both, exact))
    rows = list(results.rows.values())
    results.add(
        "all",
        covered=np.sum([row["covered"] for row in rows], 0),
        uphill_covered=sum(row["uphill_covered"] for row in rows),
        uphill_over_exact_median=np.median([row["uphill_over_exact"] for row in rows]),
        uphill_error_median=np.median([abs(row["uphill_over_exact"] - 1) for row in rows]),
        with_problems=sum(row["problems"] != "none" for row in rows),
    )


if __name__ == "__main__":
    main()
