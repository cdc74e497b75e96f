"""Times one fit, report and trajectory, by the public API that every release has. See against_release.py."""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


def main(request: dict) -> None:
    from tf_deepgenmsm import fit, read_trajectories, report

    seconds = {}

    def timed(job: str, function: Callable, *args: Any, **kwargs: Any) -> Any:
        wall, processor = time.perf_counter(), time.process_time()
        result = function(*args, **kwargs)
        seconds[job] = [time.perf_counter() - wall, time.process_time() - processor]
        return result

    warnings.simplefilter("ignore")
    data = read_trajectories(request["files"], top=request["top"])
    model = timed("fit", fit, data, progress=False, **request["options"])
    if request["report"]:
        timed("report", report, model, data, request["report"])
    model.generate(10, seed=0)
    timed("generation", model.generate, request["steps"], seed=0)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
