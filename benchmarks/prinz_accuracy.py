"""The paper's Prinz experiment: each method's densities and timescales against the exact ones."""

import numpy as np
from deeptime.clustering import KMeans
from deeptime.markov.msm import MaximumLikelihoodMSM
from support import common
from support import prinz_scores as scores

from tf_deepgenmsm import Kinetics, analysis, prinz

LAG, LAGS = 5, [1, 2, 3, 5, 7, 10]


def classical(x: np.ndarray, k: int, seed: int) -> tuple[scores.Densities, np.ndarray, np.ndarray]:
    clusters = KMeans(k, fixed_seed=seed + 1, n_jobs=1).fit(x[:: 1 + len(x) // 20_000]).fetch_model()
    labels = clusters.transform(x)
    models = {lag: MaximumLikelihoodMSM(reversible=False).fit_fetch(labels, lagtime=lag) for lag in LAGS}
    K, chi = (
        models[LAG].transition_matrix,
        np.eye(k)[clusters.transform(scores.GRID[:, None].astype(x.dtype))],
    )
    weights = (K / np.bincount(labels)).T[labels]
    scan = np.array([model.timescales(3) for model in models.values()])
    return scores.of_landings(x, weights, chi, Kinetics(K, LAG)), chi, scan


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument(
        "--methods", nargs="+", default=["ml", "vamp-e", "ml-ed", "ed", "kmeans-4", "kmeans-10"]
    )
    parser.add_argument("--preset", choices=["paper"])
    parser.add_argument("--repeats", type=int, default=10, help="independent data sets")
    parser.add_argument("--choose", action="store_true", help="leave the lag and the states to the fit")
    parser.add_argument("--effort", type=float, default=1.0)
    args = parser.parse_args(argv)
    # The paper validates on a further 125,000 frames, which is the third that its preset holds out.
    frames, steps = (4000, 5000) if args.quick else (375_000 if args.preset else 250_000, 2_000_000)
    options = {
        "lag": None if args.choose else LAG,
        "n_states": None if args.choose else 4,
        "preset": args.preset,
        "effort": 0.01 if args.quick else args.effort,
    }
    results = common.Results(args.output, "prinz-paper" if args.preset else "prinz")
    figure, axes = common.panels(4, len(args.methods), 2.5, 2.3)
    for method, column in zip(args.methods, axes.T):
        rows = []
        for seed in range(1 if args.quick else args.repeats):
            x, lag = prinz.simulate(frames, seed=seed), LAG
            if method.startswith("kmeans"):
                (found, chi, scan), seconds = common.timed(classical, x, int(method[7:]), seed)
            else:
                model, seconds = common.timed(common.fit, x, method=method, seed=seed, **options)
                lag = model.lag
                if method.endswith("ed"):
                    generated = model.generate(steps, seed=seed)
                    np.save(args.output / f"{results.name}-{method}-generated.npy", generated)
                    found = scores.of_frames(generated, lag)
                else:
                    found = scores.of_resampling(model, x)
                chi = model.encode(scores.GRID)
                if seed == 0:
                    scan = analysis.lag_scan(model, x, LAGS, samples=2).timescales.estimate[:, :3]
            wells = len(set(chi[np.searchsorted(scores.GRID, [-0.75, -0.27, 0.27, 0.68])].argmax(1)))
            ratios = found.timescales / prinz.exact_timescales()
            rows.append([*ratios, *prinz.divergences(*found[:2], lag), wells == 4, seconds, lag])
            if seed == 0:
                draw(column, method, found, chi, scan)
        mean, spread = np.mean(rows, 0), np.std(rows, 0)
        results.add(
            method,
            timescales_over_exact=mean[:3],
            their_spread=spread[:3],
            stationary_kl=mean[3],
            transition_kl=mean[4],
            share_with_four_wells=mean[5],
            seconds=mean[6],
            lag=mean[7],
        )
        results.save(figure)


def draw(axes: np.ndarray, title: str, found: scores.Densities, chi: np.ndarray, scan: np.ndarray) -> None:
    x = np.linspace(-0.99, 0.99, scores.BINS)
    axes[0].plot(scores.GRID, chi)
    axes[0].set(title=title, xlabel="x", ylabel="χ")
    axes[1].plot(
        x, 50 * prinz.exact_joint(LAG).sum(1), "k", x, 50 * found.stationary / found.stationary.sum()
    )
    axes[1].set(xlabel="x", ylabel="stationary density")
    joint = prinz.exact_joint(LAG)
    axes[2].pcolormesh(x, x, found.transitions / found.transitions.sum(1, keepdims=True), vmin=0, vmax=0.05)
    axes[2].contour(x, x, joint / joint.sum(1, keepdims=True), [0.01, 0.03], colors="w", linewidths=0.6)
    axes[2].set(xlabel="y", ylabel="x")
    axes[3].semilogy(LAGS, scan, ".-")
    axes[3].hlines(prinz.exact_timescales(), LAGS[0], LAGS[-1], "k", lw=0.8)
    axes[3].set(xlabel="lag", ylabel="timescales", ylim=(2, 70))


if __name__ == "__main__":
    main()
