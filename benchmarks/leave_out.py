"""The paper's extrapolation test: remove a (φ, ψ) region, train, and see whether a generator reaches it."""

import warnings
from typing import Any

import keras
import mdtraj
import numpy as np
from support import common, peptides

import tf_deepgenmsm as dg


def paper_generator(runs: Any, steps: int, **options: Any) -> Any:
    """The paper's G, loss, batches and Cartesian space. To save time, χ is ours and the rate is 1e-3."""
    source, size = common.fit(runs, method="ml", **options), 3 * runs.spec.shape[0]
    network = dg.networks.resnet(size, width=100, blocks=3, depth=3, batch_norm=True, seed=0)
    model = dg.DeepGenMSM.from_resample(
        source, runs, generator=network, noise_size=6, coordinates="cartesian", next_state_first=False
    )
    model.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(1e-3, steps)))
    model.fit(dg.lagged_dataset(runs, source.lag, batch_size=1500).repeat(), steps_per_epoch=steps, verbose=0)
    return model


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--effort", type=float, default=1.0)
    args = parser.parse_args(argv)
    data, results = peptides.read(args, "element != H and protein"), common.Results(args.output, "leave-out")
    topology, frames = data.spec.topology, data.frames[:]
    real, effort = peptides.backbone(frames, topology), 0.005 if args.quick else args.effort
    options = {"lag": args.lag, "n_states": args.states - 1, "effort": effort}
    generators = {
        "defaults": lambda runs: common.fit(runs, **options),
        "ed": lambda runs: common.fit(runs, method="ed", **options),
        "paper's G": lambda runs: paper_generator(runs, max(2, int(3000 * effort)), **options),
    }
    regions = list(peptides.regions(real).items())[: 1 if args.quick else None]
    figure, axes = common.panels(len(generators), len(regions), 2.1, 2.0)
    for (region, inside), column in zip(regions, axes.T):
        cuts = np.union1d(np.flatnonzero(np.diff(inside)) + 1, data.starts[1:]).astype(int)
        pieces = zip(np.split(frames, cuts), np.split(inside, cuts))
        runs = dg.read_trajectories(
            [f for f, out in pieces if not out[0] and len(f) > args.lag], top=topology
        )
        members = np.flatnonzero(inside)
        centre = np.angle(np.exp(1j * real[members]).mean(0))
        typical = members[np.abs(np.exp(1j * real[members]) - np.exp(1j * centre)).sum(1).argmin()]
        target = mdtraj.Trajectory(frames[typical : typical + 1].copy(), topology)

        def closest(xyz: np.ndarray, target: Any = target) -> float:
            return np.sort(mdtraj.rmsd(mdtraj.Trajectory(xyz.copy(), topology), target))[:100].mean()

        results.add(f"{region}, MD", share=inside.mean(), rmsd_nm=closest(frames))
        results.add(f"{region}, training data", share=0, rmsd_nm=closest(runs.frames[:]))
        for (name, train), ax in zip(generators.items(), column):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", dg.DeepGenMSMWarning)
                made = train(runs).generate(300 if args.quick else 100_000, seed=0)
            angles = peptides.backbone(made, topology)
            results.add(
                f"{region}, {name}", share=peptides.regions(angles)[region].mean(), rmsd_nm=closest(made)
            )
            ax.hist2d(*angles.T, 50, range=[(-np.pi, np.pi)] * 2, norm="log")
            ax.plot(*centre, "rx")
            ax.set_title(f"{name}, no {region}", size=10)
        results.save(figure)


if __name__ == "__main__":
    main()
