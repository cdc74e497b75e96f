"""Binding constants of real MD over several seeds, beside a count of the same events by geometry alone.

That count goes by the distance between the centres of the ligand's and the receptor's heavy atoms. It is
also made on a generated trajectory.
"""

import warnings

import numpy as np
from support import common

import tf_deepgenmsm as dg


def counted(
    frames: np.ndarray, ligand: np.ndarray, receptor: np.ndarray, cores: list[float], dt: float
) -> dict[str, float]:
    """From under the first of `cores` to over the second, and back."""
    distance = np.linalg.norm(frames[:, ligand].mean(1) - frames[:, receptor].mean(1), axis=1)
    clear = np.flatnonzero((distance < cores[0]) | (distance > cores[1]))
    bound = np.repeat(distance[clear] < cores[0], np.diff(clear, append=len(frames)))
    exits = np.sum(bound[:-1] & ~bound[1:])
    return {"share": bound.mean(), "residence": dt * bound.sum() / max(exits, 1), "exits": exits}


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("file", help="one run of a receptor and a ligand")
    parser.add_argument("--top")
    parser.add_argument("--volume", type=float, required=True, help="nm³")
    parser.add_argument("--temperature", type=float, required=True)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--ligand", help="its selection, for the count by geometry; the fit isn't told")
    parser.add_argument("--cores", type=float, nargs=2, default=[0.35, 1.2], help="nm")
    parser.add_argument("--steps", type=int, default=12_000, help="to generate")
    args = parser.parse_args(argv)
    results, data = common.Results(args.output, "binding"), dg.read_trajectories(args.file, top=args.top)
    if args.ligand:
        own, others = (
            data.topology.select(f"{word}({args.ligand}) and element != H") for word in ("", "not ")
        )
        results.add("MD by geometry", **counted(data[0], own, others, args.cores, data.dt))
    options = {"effort": 0.1} if args.quick else {}
    for seed in range(1 if args.quick else args.seeds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dg.DeepGenMSMWarning)
            model = common.fit(
                data, seed=seed, method="ml-ed" if args.ligand and not args.quick else "ml", **options
            )
        found = dg.analysis.binding(model, data, volume=args.volume, temperature=args.temperature)
        figures = {name: getattr(found, name) for name in ("bound_share", "residence_time", "k_on", "K_d")}
        results.add(
            f"seed {seed}",
            states=model.n_states,
            free_states=len(found.free_states),
            unbindings=found.unbindings,
            **{
                name: figure.estimate
                for name, figure in figures.items()
                if figure and np.isfinite(figure.estimate)
            },
            lasts_over=[pose.residence_time.low for pose in found.poses if not pose.exits],
        )
        if args.ligand:
            frames = model.generate(300 if args.quick else args.steps, seed=seed)
            results.add(
                f"seed {seed}, generated", **counted(frames, own, others, args.cores, model.kinetics.lag_time)
            )


if __name__ == "__main__":
    main()
