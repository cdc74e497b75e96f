"""Peak memory and time of the command line as the data grow. Needs about 12 GB of room in TMPDIR."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from support import common

CHUNK = 20_000
CASES = {  # frames, features, states, effort. Memory doesn't depend on the effort.
    "small": (2_500_000, 30, 4, 1),
    "large": (25_000_000, 30, 4, 1),
    "protein": (100_000, 2016, 50, 0.05),  # wider than any default features
}


def write_chain(path: Path, frames: int, features: int, states: int, run: int = 0) -> float:
    """A chain that leaves for any state at a set rate, seen through noise. Returns its one timescale."""
    rng, leaving, state = np.random.default_rng(0), 0.02, 0
    means = rng.normal(size=(states, features)).astype(np.float32) * max(0.3, 9 / features**0.5)
    rng = np.random.default_rng(run) if run else rng  # other runs of the same system
    with open(path, "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (frames, features)}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, frames, CHUNK):
            n = min(CHUNK, frames - start)
            visits = np.append(state, rng.integers(states, size=n))[np.cumsum(rng.uniform(size=n) < leaving)]
            state = visits[-1]
            file.write((means[visits] + rng.standard_normal((n, features), np.float32)).tobytes())
    return -1 / np.log(1 - leaving)


def write_bias(path: Path, data: Path) -> None:
    """A COLVAR with the first feature, and a mild bias on it."""
    with open(data, "rb") as source, open(path, "w") as file:
        np.lib.format.read_magic(source)
        (frames, features), *_ = np.lib.format.read_array_header_1_0(source)
        file.write("#! FIELDS time x flood.bias\n")
        for start in range(0, frames, CHUNK):
            x = np.fromfile(source, "<f4", CHUNK * features)[::features]
            rows = np.column_stack([start + np.arange(len(x)), x, 2 * np.exp(-(x**2))])
            file.write("%d %.3f %.3f\n" * len(x) % tuple(rows.ravel()))


def measure(*arguments: object) -> dict[str, float]:
    start = time.perf_counter()
    command = [sys.executable, "-m", "tf_deepgenmsm", *map(str, arguments), "-q"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return {"seconds": time.perf_counter() - start, "peak_gb": usage.ru_maxrss / 1e6}


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*CASES, "generate"], default=[*CASES, "generate"])
    parser.add_argument("--reweighted", action="store_true", help="fit each again, with a bias from a COLVAR")
    args = parser.parse_args(argv)
    results = common.Results(args.output, "scale")
    cases = [(2000, 30, 4, 0.01)] if args.quick else [CASES[name] for name in args.only if name in CASES]
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "x.npy"), Path(folder, "model.keras")
        for frames, features, states, effort in cases:
            exact = write_chain(data, frames, features, states)
            cost = measure(
                "fit",
                data,
                "--lag",
                5,
                "--states",
                states,
                "--effort",
                effort,
                "-o",
                model,
            )
            info = subprocess.check_output([sys.executable, "-m", "tf_deepgenmsm", "info", model, "--json"])
            ratios = np.array(json.loads(info)["timescales"], float)[[0, -1]] / exact
            results.add(
                f"fit {frames:,} x {features}, {states} states", **cost, first_and_last_timescale=ratios
            )
            if args.reweighted or args.quick:
                write_bias(colvar := Path(folder, "COLVAR"), data)
                options = ["--bias", colvar, "--temperature", 300, "--states", states, "--effort", effort]
                results.add(f"the same {frames:,}, reweighted", **measure("fit", data, *options, "-o", model))
        prinz = Path(__file__).parents[1] / "saved_models" / "prinz.keras"
        for steps in [1000] if args.quick else [10**6, 10**8] if "generate" in args.only else []:
            results.add(f"generate {steps:,}", **measure("generate", prinz, "--steps", steps, "-o", data))


if __name__ == "__main__":
    main()
