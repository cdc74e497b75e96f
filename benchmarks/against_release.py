"""Fit, report and generation beside another release, in turns. Run nothing else meanwhile.

Each turn is a new process. Importing TensorFlow and reading the files are not timed; tracing is.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from support import common, peptides

TURN = Path(__file__).parent / "support" / "one_turn.py"


def turn(python: str, request: dict) -> dict[str, list[float]]:
    """For each job, its seconds on the clock and on the processors."""
    done = subprocess.run([python, "-I", TURN, json.dumps(request)], check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    peptides.add_arguments(parser)
    parser.add_argument("--other", help="the Python of the other release. It is given --lag and --states")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args(argv)
    results = common.Results(args.output, "against-release")
    request = {
        "files": args.files,
        "top": args.top,
        "report": None if args.quick else str(args.output / "against-release.html"),
        "steps": 100 if args.quick else 100_000,
    }
    given = {"lag": args.lag, "n_states": args.states}
    sides = {"ours": (sys.executable, {"effort": 0.01, **given} if args.quick else {})}
    sides |= {"other": (args.other, given)} if args.other else {}
    rounds = [
        {side: turn(python, {**request, "options": options}) for side, (python, options) in sides.items()}
        for _ in range(1 if args.quick else args.rounds)
    ]
    for job in rounds[0]["ours"]:
        best = {side: np.min([each[side][job] for each in rounds], 0) for side in sides}
        results.add(job, **best, other_over_ours=best.get("other", best["ours"]) / best["ours"])


if __name__ == "__main__":
    main()
