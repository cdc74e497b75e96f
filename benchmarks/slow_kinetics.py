"""Fit real data with many seeds, and show the slow timescales, what was chosen, and what the fit cost."""

import argparse
import resource
import warnings
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from support import common

import tf_deepgenmsm as dg

LOOSE = 0.6  # nm between the nearest heavy atoms of two chains


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--top")
    parser.add_argument("--lag", type=int)
    parser.add_argument("--states", type=int)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--generate", type=int, metavar="N", help="fit a generator, and write N frames of it")
    parser.add_argument("--name", default="slow-kinetics", help="of the files written")
    args = parser.parse_args(argv)
    warnings.simplefilter("ignore", dg.DeepGenMSMWarning)
    data, results = dg.read_trajectories(args.files, top=args.top), common.Results(args.output, args.name)
    times = [one_fit(data, args, seed, results) for seed in range(1 if args.quick else args.seeds)]
    fewest = min(3, *map(len, times))
    slowest = np.array([row[:fewest] for row in times])
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    results.add("all seeds", least=slowest.min(0), most=slowest.max(0), peak_gb=gigabytes)


def one_fit(data: Any, args: argparse.Namespace, seed: int, results: common.Results) -> np.ndarray:
    options = {"lag": args.lag, "n_states": args.states, "effort": 0.01 if args.quick else args.effort}
    method = "ml-ed" if args.generate else "ml"
    model, seconds = common.timed(common.fit, data, method=method, seed=seed, **options)
    first = model.kinetics.crossings[0]
    results.add(
        f"seed {seed}",
        timescales=model.timescales[:3],
        lag=model.lag,
        states=model.n_states,
        features=model.internals.encoder.featurizer.size,
        slowest_crossed=[first.forward, first.backward],
        slowest_marked=bool(first.mark),
        check_fails=any(note.startswith("A slow process") for note in model.info()["notes"]),
        seconds=seconds,
        **(binding(model, data) if data.topology and data.topology.n_chains == 2 else {}),
    )
    if args.generate:
        ending = "npy" if data.topology is None else "xtc"
        dg.generate_to_file(
            model, args.output / f"{args.name}-{seed}.{ending}", steps=args.generate, seed=seed
        )
    return model.timescales


def binding(model: Any, data: Any) -> dict[str, float]:
    """How well the states tell loose frames from bound ones: the share of each in states that are loose."""
    one, other = (data.topology.select(f"chainid {k} and element != H") for k in (0, 1))
    loose = np.array([cKDTree(x[one]).query(x[other])[0].min() > LOOSE for x in data.frames[:]])
    state = model.encode(data).argmax(1)
    share = np.bincount(state, loose) / np.maximum(np.bincount(state), 1)
    in_loose_state = (share > loose.mean())[state]
    return {"loose_in_loose": in_loose_state[loose].mean(), "bound_in_loose": in_loose_state[~loose].mean()}


if __name__ == "__main__":
    main()
