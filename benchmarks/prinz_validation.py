"""Do the error bars cover, does the verdict pass, and do short runs give equilibrium?"""

import numpy as np
from support import common
from support import prinz_scores as scores

from tf_deepgenmsm import analysis, prinz, report


def main(argv: list[str] | None = None) -> None:
    args = common.parser(__doc__).parse_args(argv)
    sets, frames, runs, effort = (2, 4000, 40, 0.01) if args.quick else (20, 250_000, 2000, 1)
    options = {"lag": 5, "n_states": 4, "method": "ml", "effort": effort}
    results, exact = common.Results(args.output, "prinz-validation"), prinz.exact_timescales()

    rows, passed = [], []
    for seed in range(sets):
        x = prinz.simulate(frames, seed=100 + seed)
        model = common.fit(x, seed=seed, **options)
        times = analysis.confidence_intervals(model, x, samples=20 if args.quick else 400).timescales
        rows.append([times.estimate, times.low, times.high])
        passed.append(report(model, x, None if seed else args.output / "prinz-report.html").passed)
    estimate, low, high = np.transpose(rows, (1, 0, 2))
    results.add(
        "95% intervals",
        data_sets=sets,
        covering=((low <= exact) & (exact <= high)).sum(0),
        width_over_spread=(high - low).mean(0) / (2 * 1.96 * estimate.std(0, ddof=1)),
        mean_over_exact=estimate.mean(0) / exact,
        verdicts_passed=sum(passed),
    )

    rng = np.random.default_rng(0)
    starts = np.where(np.arange(runs) < 0.7 * runs, -0.75, rng.uniform(-1, 1, runs))
    short = [prinz.simulate(100, seed=k, start=start) for k, start in enumerate(starts)]
    bins, rows_of_P = scores.binned(np.concatenate(short)), prinz.exact_joint(5)
    for reversible in (False, True):
        weights = common.fit(short, reversible=reversible, **options).frame_weights(short)
        kl = [prinz.divergences(np.bincount(bins, w, 100) + 1e-9, rows_of_P, 5)[0] for w in (weights, None)]
        results.add(f"short runs, reversible={reversible}", stationary_kl=kl[0], of_the_raw_histogram=kl[1])


if __name__ == "__main__":
    main()
