"""Fit a peptide, generate a long trajectory, and score it against the MD."""

import resource
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation
from support import common, peptides

import tf_deepgenmsm as dg


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--preset", choices=["paper"])
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--name", default="molecule", help="of the files written, among them the model")
    parser.add_argument("--model", help="score this model, and fit none")
    args = parser.parse_args(argv)
    results = common.Results(args.output, args.name)
    options = {"lag": args.lag, "n_states": args.states, "effort": 0.005 if args.quick else args.effort}
    options |= {
        "top": args.top,
        "dt": args.dt,
        "preset": args.preset,
        "output": args.output / f"{args.name}.keras",
    }
    if args.model:
        model, seconds = dg.load_model(args.model), 0.0
    else:
        model, seconds = common.timed(common.fit, args.files, **options)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    results.add("fit", seconds=seconds, peak_gb=gigabytes, timescales=model.timescales[:3])

    data = peptides.read(args, "element != H and protein" if args.preset else None)
    frames = model.generate(500 if args.quick else args.steps, seed=0)
    lag_time = model.kinetics.lag_time
    made, runs = (
        peptides.backbone(frames, model.topology),
        [peptides.backbone(run, model.topology) for run in data],
    )
    real = np.concatenate(runs)
    results.add("(phi, psi) divergence", generated=peptides.divergence(made, real))
    results.add(
        "phi > 0", generated=peptides.positive_phi(made).mean(), md=peptides.positive_phi(real).mean()
    )
    results.add(
        "grid timescales",
        generated=peptides.grid_timescales([made], 1, lag_time),
        md=peptides.grid_timescales(runs, args.lag, lag_time),
    )
    quality = dg.analysis.frame_quality(frames, data)
    for name, (generated, md) in quality.figures.items():
        results.add(name, generated=generated, other_md=md)

    results.add("round trip", worst_rmsd_nm=round_trip_error(data.frames.sample(1000), model.topology))
    figure, axes = common.panels(1, 2, 4.5, 3)
    for kind, ax in zip(("bonds", "angles"), axes[0]):
        dg.plots.geometry(quality, kind, ax)
    results.save(figure)


def round_trip_error(frames: np.ndarray, topology: Any) -> float:
    to_internal, to_cartesian = dg.coordinates.internal_layers(topology)
    back = np.asarray(to_cartesian(to_internal(frames)), np.float64)
    errors = []
    for a, b in zip(frames - frames.mean(1, keepdims=True), back - back.mean(1, keepdims=True)):
        errors.append(np.sqrt(np.mean(np.sum((Rotation.align_vectors(a, b)[0].apply(b) - a) ** 2, 1))))
    return max(errors)


if __name__ == "__main__":
    main()
