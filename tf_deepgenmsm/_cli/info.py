"""Print a model's populations, timescales and transition matrix."""

import argparse
import json
from typing import Any

from . import common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_any_model(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(**options: Any) -> None:
    info = common.open_model(options).info()
    print(json.dumps(info, allow_nan=False) if options["json"] else summary(info))


def summary(info: dict[str, Any]) -> str:
    unit, shape = info["time_unit"], info["frame_shape"]
    kind = ", ".join(filter(None, [info["model"], info["method"], info["reversible"] and "reversible"]))
    lag = f"{info['lag']} frames" + ("" if unit == "frames" else f" = {info['lag_time']:g} {unit}")
    lines = [
        f"{kind}: {info['n_states']} states, {shape[0]} {'atoms' if len(shape) == 2 else 'features'}",
        f"lag {lag}, {info['n_pairs']:,} pairs",
        f"timescales in {unit}: "
        + "  ".join("infinite" if t is None else f"{t:.4g}" for t in info["timescales"]),
        "",
        "state  population  transition matrix",
    ]
    for i, (share, row) in enumerate(zip(info["stationary_distribution"], info["transition_matrix"])):
        lines.append(f"{i:>5}  {share:>10.4f}  " + " ".join(f"{value:.4f}" for value in row))
    return "\n".join(lines + [f"note: {note}" for note in info["notes"]])
