"""The paper's alanine figures: stationary densities, states, timescales, and one-step landings."""

from typing import Any

import numpy as np
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from support import common, peptides

import tf_deepgenmsm as dg
from tf_deepgenmsm._coordinates.geometry import aligned  # mdtraj's superpose fails on a few frames

VIEW = {"labels": ("φ", "ψ"), "limits": [(-np.pi, np.pi)] * 2}


def kinetic_map_msm(data: Any, lag: int, k: int) -> tuple[np.ndarray, dg.Kinetics]:
    """Labels and kinetics of k-means on TICA of aligned heavy atoms, keeping 95% of the kinetic variance."""
    heavy = data.topology.select("element != H")
    runs = [aligned(run[:, heavy], data[0][0, heavy]).reshape(len(run), -1) for run in data]
    tica = TICA(lagtime=lag, var_cutoff=0.95).fit_fetch(runs)
    mapped = [tica.transform(run) for run in runs]
    clusters = KMeans(k, max_iter=50, fixed_seed=1, n_jobs=1).fit_fetch(np.concatenate(mapped)[::5].copy())
    labels = [clusters.transform(run) for run in mapped]
    return np.concatenate(labels), peptides.symmetrised(labels, lag, lag * data.dt)


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument(
        "--models", nargs="*", default=[], help="fitted models to compare; else one is fitted"
    )
    args = parser.parse_args(argv)
    data, results = peptides.read(args), common.Results(args.output, "alanine")
    runs = [peptides.backbone(run, data.spec.topology) for run in data]
    real, frames, steps = np.concatenate(runs), data.frames[:], 500 if args.quick else 250_000
    results.add("400-cell MSM", timescales=peptides.grid_timescales(runs, args.lag, args.lag * data.dt))
    for k in (6, 100):
        results.add(
            f"k-means MSM, {k} states", timescales=kinetic_map_msm(data, args.lag, k)[1].timescales[:3]
        )

    models = {name.rpartition("/")[2].removesuffix(".keras"): dg.load_model(name) for name in args.models}
    effort = 0.01 if args.quick else 1
    models = models or {"defaults": common.fit(data, lag=args.lag, n_states=args.states, effort=effort)}
    figure, axes = common.panels(len(models), 4, 3.3, 2.8)
    # Landings are shown from the commonest cell of each region, where the MD has most to compare with.
    cells = peptides.cell_of(real, 12)
    regions = [inside for inside in peptides.regions(real).values() if inside[: -args.lag].any()]
    begun = np.concatenate([np.arange(len(run)) < len(run) - args.lag for run in runs])
    starts = [
        np.flatnonzero((cells == np.bincount(cells[inside & begun]).argmax()) & begun) for inside in regions
    ]
    landings, rows = common.panels(1 + len(models), len(starts), 2.1, 2.0)
    for ax, chosen in zip(rows[0], starts):
        draw_landing(ax, real[chosen], real[chosen + args.lag], "MD")
    for (name, model), row, landing_row in zip(models.items(), axes, rows[1:]):
        own = (
            frames
            if model.topology.n_atoms == frames.shape[1]
            else frames[:, data.spec.topology.select("element != H")]
        )
        own_runs = np.split(own, data.starts[1:])
        made, weights = (
            peptides.backbone(model.generate(steps, seed=0), model.topology),
            model.frame_weights(own_runs),
        )
        for ax, title, points, w in zip(
            row, ("MD", "reweighted", "generated"), (real, real, made), (None, weights, None)
        ):
            dg.plots.free_energy(points, w, ax, **VIEW).set_title(f"{name}: {title}", size=10)
        dg.plots.states(real, model.encode(own), row[3], labels=VIEW["labels"])
        divergences = []
        for ax, chosen in zip(landing_row, starts):
            origin = own[np.resize(chosen, min(steps, 20_000))]
            landed = model.generate(1, trajectories=len(origin), start=origin, seed=0)[:, 0]
            landed = peptides.backbone(landed, model.topology)
            draw_landing(ax, real[chosen], landed, name)
            divergences.append(peptides.divergence(landed, real[chosen + args.lag], side=6))
        results.add(
            name,
            timescales=model.timescales[:3],
            reweighted_divergence=peptides.divergence(real, real, weights),
            landing_divergences=divergences,
        )
    results.save(figure)
    results.save(landings, "-landings")


def draw_landing(ax: Any, origin: np.ndarray, landed: np.ndarray, title: str) -> None:
    ax.hist2d(*landed.T, 30, range=VIEW["limits"], norm="log")
    ax.plot(*origin.mean(0), "ro", ms=5)
    ax.set_title(title, size=10)
    ax.set(xticks=[-3, 0, 3], yticks=[-3, 0, 3])


if __name__ == "__main__":
    main()
