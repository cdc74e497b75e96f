"""How often does a fit find a peptide's three slowest processes, with each way of starting χ?"""

import numpy as np
from support import common, peptides


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--pretrain", nargs="+", default=["spectral", "vamp-2", "none"])
    parser.add_argument("--restarts", type=int, default=1)
    args = parser.parse_args(argv)
    data, results = peptides.read(args), common.Results(args.output, f"slow-processes-{args.restarts}")
    runs = [peptides.backbone(run, data.spec.topology) for run in data]
    reference = peptides.grid_timescales(runs, args.lag, args.lag * data.dt)
    results.add("400-cell MSM", timescales=reference)
    options = {"lag": args.lag, "n_states": args.states, "method": "ml", "restarts": args.restarts}
    for pretrain in args.pretrain:
        times = np.array(
            [
                common.fit(
                    data, pretrain=pretrain, seed=seed, effort=0.01 if args.quick else 1, **options
                ).timescales[:3]
                for seed in range(1 if args.quick else args.seeds)
            ]
        )
        found = (np.abs(times / reference - 1) <= 0.25).all(1).sum()
        results.add(
            pretrain,
            seeds=len(times),
            all_three_within_25_percent=found,
            least=times.min(0),
            most=times.max(0),
        )


if __name__ == "__main__":
    main()
