"""How long a user waits at the command line, beside a classical MSM and another release. Run nothing else.

Each job is a new process, so imports and reading count. The jobs take turns, and each has its best.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from support import common

CLASSICAL = Path(__file__).parent / "support" / "classical_msm.py"
JOBS = ["classical", "ml", "fit", "report", "generate"]


def timed(*command: object) -> dict[str, float | str]:
    """Its seconds; and its first estimate, with the time at which that was on screen."""
    start, found, lines = time.perf_counter(), {}, []
    words = list(map(str, command))
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        for line in process.stdout:
            lines.append(line)
            if line.startswith("First estimate"):
                found = {"first_estimate_after": time.perf_counter() - start, "first_estimate": line.strip()}
    if process.returncode:
        raise SystemExit(f"failed: {' '.join(words)}\n{''.join(lines)}")
    return {"seconds": time.perf_counter() - start, **found}


def commands(python: str, name: str, args: argparse.Namespace) -> dict[str, list[object]]:
    program, model = [python, "-P", "-m", "tf_deepgenmsm"], args.output / f"{name}.keras"
    data = [*args.files, *(["--top", args.top] if args.top else [])]
    fit = [*program, "fit", *data, *(["--effort", 0.01] if args.quick else [])]
    return {
        "ml": [*fit, "--method", "ml", "-o", args.output / f"{name}-ml.keras"],
        "fit": [*fit, "-o", model],
        "report": [*program, "report", model, *data, "-o", args.output / f"{name}.html"],
        "generate": [*program, "generate", model, "--steps", 100, "-o", args.output / f"{name}.xtc"],
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--top")
    parser.add_argument("--lag", type=int, default=5, help="of the classical MSM. The fits get no option")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS, help="the last two need `fit`")
    parser.add_argument("--other", help="the Python of another release")
    parser.add_argument("--rounds", type=int, default=1)
    args = parser.parse_args(argv)
    results = common.Results(args.output, "command-line")
    sides = {"ours": commands(sys.executable, "ours", args)}
    sides["ours"]["classical"] = [sys.executable, CLASSICAL, args.lag, args.top or args.files[0], *args.files]
    if args.other:
        sides["other"] = commands(args.other, "other", args)
    jobs = JOBS[:2] if args.quick else args.jobs
    turns = [(job, side) for job in jobs for side in sides if job in sides[side]]
    rounds = [{(job, side): timed(*sides[side][job]) for job, side in turns} for _ in range(args.rounds)]
    best = {turn: min((each[turn] for each in rounds), key=lambda found: found["seconds"]) for turn in turns}
    for job in jobs:
        ours, ratios = best[job, "ours"], {}
        if "classical" in jobs:
            ratios["over_classical"] = ours["seconds"] / best["classical", "ours"]["seconds"]
        if (job, "other") in best:
            ratios["other_over_ours"] = best[job, "other"]["seconds"] / ours["seconds"]
        results.add(job, **ours, **ratios)


if __name__ == "__main__":
    main()
