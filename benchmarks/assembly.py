"""What a protein's frame costs, beside another installation and beside OpenMM. Run nothing else.

Each installation fits the MD with no option, and is then timed in a process of its own.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from support import common, peptides

import tf_deepgenmsm as dg

FRAME_COST = Path(__file__).parent / "support" / "frame_cost.py"
TIMED_ATOMS = 2**19  # over all the frames of a call


def run(python: str, *words: object) -> str:
    return subprocess.run([python, "-P", *map(str, words)], check=True, capture_output=True, text=True).stdout


def fitted(python: str, name: str, args: argparse.Namespace) -> Path:
    model = args.output / f"{name}.keras"
    options = ["--effort", 0.01, "--coordinates", "assembled"] if args.quick else []
    options += [*(["--top", args.top] if args.top else []), *(["--dt", args.dt] if args.dt else [])]
    run(python, "-m", "tf_deepgenmsm", "fit", *args.files, *options, "-o", model)
    return model


def frame_cost(python: str, model: Path, frames: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        return json.loads(run(python, FRAME_COST, model, Path(folder, "1"), frames).splitlines()[-1])


def picoseconds_a_second(model: dg.DeepGenMSM, frames: int, rounds: int) -> dict[str, float]:
    """Of one emulated trajectory, at the lag and at the input's interval, and of MD in implicit water."""
    runners = peptides.openmm_runners(model, frames // 4)
    for every in {model.lag, 1}:
        interval = every * model.info()["dt"]
        emulate = lambda every=every: model.emulate(frames, every=every, seed=0)  # noqa: E731
        runners[f"emulated every {interval:g} ps"] = (frames * interval, emulate)
    return common.race(runners, rounds)


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--top")
    parser.add_argument("--dt")
    parser.add_argument("--other", help="the Python of another installation")
    parser.add_argument("--openmm", action="store_true", help="also time emulation beside OpenMM's MD")
    args = parser.parse_args(argv)
    results = common.Results(args.output, "assembly")
    path = fitted(sys.executable, "ours", args)
    model = dg.load_model(path)
    frames = 8 if args.quick else TIMED_ATOMS // model.topology.n_atoms
    ours = frame_cost(sys.executable, path, frames)
    results.add("milliseconds a frame", **ours, megabytes=path.stat().st_size / 1e6)
    if args.other:
        other = frame_cost(args.other, fitted(args.other, "other", args), frames)
        results.add("the other's, over ours", **{name: other[name] / ours[name] for name in ours})
    if args.openmm:
        results.add("picoseconds a second", **picoseconds_a_second(model, frames, 1 if args.quick else 2))


if __name__ == "__main__":
    main()
