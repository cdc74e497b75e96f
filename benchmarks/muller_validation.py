"""Do error bars cover the slowest timescale on new Müller-Brown data, whose barrier is often recrossed?"""

import numpy as np
from support import common, muller

from tf_deepgenmsm import analysis


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--sets", type=int, default=20)
    args = parser.parse_args(argv)
    sets, runs, frames, effort = (2, 20, 500, 0.01) if args.quick else (args.sets, 200, 2500, 1)
    results, exact = common.Results(args.output, "muller"), muller.exact_timescale()
    rows = []
    for seed in range(sets):
        x = muller.simulate(runs, frames, 100 + seed)
        model = common.fit(x, lag=10, n_states=3, method="ml", effort=effort, seed=seed)
        times = analysis.confidence_intervals(model, x, samples=20 if args.quick else 400).timescales
        plateau = analysis.classical_check(model, x).plateau[0]
        rows.append([times.estimate[0], times.low[0], times.high[0], plateau])
        results.add(f"set {seed}", estimate=times.estimate, low=times.low, high=times.high, plateau=plateau)
    estimate, low, high, plateau = np.transpose(rows)
    results.add(
        "95% intervals",
        data_sets=sets,
        exact=exact,
        covering=((low <= exact) & (exact <= high)).sum(),
        covering_own_plateau=((low <= plateau) & (plateau <= high)).sum(),
        mean_over_own_plateau=(estimate / plateau).mean(),
        width_over_spread=(high - low).mean() / (2 * 1.96 * estimate.std(ddof=1)),
        mean_over_exact=estimate.mean() / exact,
    )


if __name__ == "__main__":
    main()
