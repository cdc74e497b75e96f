"""Seconds from MD files to the three slowest timescales within 20%, beside deeptime's VAMPNet.

The VAMPNet is told when to stop: at the first epoch that is close enough. Run nothing else meanwhile.
"""

import importlib.util
import math
import warnings
from typing import Any

import numpy as np
from support import common, peptides

import tf_deepgenmsm as dg

TOLERANCE, SHARE = 0.2, 0.9


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--reference", type=float, nargs=3, required=True, metavar="FRAMES")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--efforts", type=float, nargs="*", default=[1, 0.1], help="of our fits")
    parser.add_argument(
        "--vampnet", nargs="*", default=["16,64,2048,0.01"], metavar="STATES,WIDTH,BATCH,RATE"
    )
    parser.add_argument("--patience", type=float, default=60, help="seconds after which a VAMPNet gives up")
    args = parser.parse_args(argv)
    warnings.simplefilter("ignore", dg.DeepGenMSMWarning)
    results = common.Results(args.output, "time-to-timescales")

    def is_close(timescales: np.ndarray) -> bool:
        return bool((np.abs(timescales[:3] / args.reference - 1) <= TOLERANCE).all())

    def ours(effort: float, seed: int) -> float:
        options = {"lag": args.lag, "n_states": args.states, "features": "torsions", "method": "ml"}
        model, seconds = common.timed(
            common.fit, args.files, top=args.top, effort=effort, seed=seed, **options
        )
        return seconds if is_close(model.timescales * args.lag / model.kinetics.lag_time) else math.inf

    def theirs(settings: str, seed: int) -> float:
        from support import vampnet

        return vampnet.seconds_until(is_close, args, vampnet.Settings.parse(settings), seed)

    runners: dict[str, Any] = {
        f"ours, effort {e:g}": (ours, e) for e in ([0.01] if args.quick else args.efforts)
    }
    if importlib.util.find_spec("torch") and not args.quick:
        runners |= {f"VAMPNet {settings}": (theirs, settings) for settings in args.vampnet}
    turns = [
        {name: run(setting, seed) for name, (run, setting) in runners.items()}
        for seed in range(1 if args.quick else args.seeds)
    ]
    for name in runners:
        seconds = np.sort([turn[name] for turn in turns])
        results.add(
            name, seeds_that_got_there=np.isfinite(seconds).sum(), seconds=seconds[np.isfinite(seconds)]
        )
        print(f"  in {SHARE:.0%} of the seeds, within {seconds[math.ceil(SHARE * len(seconds)) - 1]:.3g} s")


if __name__ == "__main__":
    main()
