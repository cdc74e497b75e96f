"""One worker on one core, beside two workers on one core each. For Linux; needs about 12 GB in TMPDIR."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scale import write_chain
from support import common

FILES, FEATURES, STATES = 10, 30, 4
WATCHED = Path(__file__).parent / "support" / "watched_fit.py"


def cluster_of(count: int) -> list[dict[str, str]]:
    """The environment of each worker, on free ports of this machine."""
    if count == 1:
        return [{}]
    servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    cluster = {"worker": [f"127.0.0.1:{server.getsockname()[1]}" for server in servers]}
    for server in servers:
        server.close()
    tasks = ({"cluster": cluster, "task": {"type": "worker", "index": k}} for k in range(count))
    return [{"TF_CONFIG": json.dumps(task)} for task in tasks]


def fit(folder: Path, count: int, effort: float) -> dict:
    model, cores, start = folder / f"{count}.keras", sorted(os.sched_getaffinity(0)), time.perf_counter()
    options = ["--lag", 5, "--states", STATES, "--effort", effort, "-o", model, "-q"]
    processes = [
        subprocess.Popen(
            list(map(str, [sys.executable, WATCHED, cores[k % len(cores)], folder / "run-*.npy", *options])),
            env=os.environ | environment,
            stdout=subprocess.PIPE,
        )
        for k, environment in enumerate(cluster_of(count))
    ]
    outputs = [process.communicate()[0] for process in processes]
    seconds = time.perf_counter() - start
    if any(process.returncode for process in processes):
        raise SystemExit(f"the fit on {count} worker(s) failed")
    read, peaks = np.array([output.split()[-2:] for output in outputs], float).T
    total = sum(path.stat().st_size for path in folder.glob("run-*.npy"))
    info = subprocess.check_output([sys.executable, "-m", "tf_deepgenmsm", "info", model, "--json"])
    timescales = np.array(json.loads(info)["timescales"])
    return {"seconds": seconds, "share_read": read / total, "peak_gb": peaks / 1e6, "timescales": timescales}


def main(argv: list[str] | None = None) -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--frames", type=int, default=25_000_000)
    args = parser.parse_args(argv)
    results, frames = common.Results(args.output, "workers"), 20_000 if args.quick else args.frames
    with tempfile.TemporaryDirectory() as name:
        for run in range(FILES):
            exact = write_chain(Path(name, f"run-{run}.npy"), frames // FILES, FEATURES, STATES, run)
        found = {}
        for count in [2] if args.quick else [1, 2]:
            found[count] = fit(Path(name), count, 0.01 if args.quick else 1)
            results.add(f"{count} worker(s)", **found[count], exact_timescale=exact)
    if not args.quick:
        one, two = found.values()
        speed, timescales = one["seconds"] / two["seconds"], two["timescales"] / one["timescales"]
        results.add("two over one", speed=speed, timescales=timescales)


if __name__ == "__main__":
    main()
