"""Fit and export the ready models again, and rewrite their cards: python saved_models/rebuild.py"""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import tf_deepgenmsm as dg

HERE = Path(__file__).parent
DATA = HERE.parent / "tutorials" / "data"
EXPORTED = ("prinz", "alanine")  # chignolin's export would double its size


def prinz() -> tuple[Any, str, list[str]]:
    model = dg.fit(dg.prinz.simulate(250_000, seed=0), lag=5, n_states=4)
    x = np.clip(model.generate(2_000_000, seed=0)[:, 0], -1, 1)
    counts = np.histogram2d(x[:-1], x[1:], 100, [(-1, 1)] * 2)[0]
    stationary, transition = dg.prinz.divergences(counts.sum(1) + 0.5, counts + 0.05, 5)
    about = (
        "Data: `prinz.simulate(250_000, seed=0)`. Fit: `fit(data, lag=5, n_states=4)`. A frame is `[x]`.\n\n"
        "Divergences are KL(exact ‖ model) on 100 bins, from 2 million generated frames."
    )
    rows = ["| | model | exact |", "|---|---|---|"]
    for k, (ours, exact) in enumerate(zip(model.timescales, dg.prinz.exact_timescales()), 1):
        rows.append(f"| timescale {k}, frames | {ours:.3g} | {exact:.3g} |")
    return (
        model,
        about,
        [*rows, f"| stationary KL | {stationary:.2g} | |", f"| transition KL | {transition:.2g} | |"],
    )


def alanine() -> tuple[Any, str, list[str]]:
    about = (
        "Data: [50 ns of alanine dipeptide](../tutorials/data/README.md) at 400 K in implicit water. "
        "Fit: `fit(data, lag=5, n_states=4)`."
    )
    return molecule("alanine", about, lag=5, n_states=4)


def chignolin() -> tuple[Any, str, list[str]]:
    about = "Data: [192 ns of chignolin](../tutorials/data/README.md) at 380 K. Fit: `fit(data)`."
    return molecule("chignolin", about)


def molecule(name: str, about: str, **options: Any) -> tuple[Any, str, list[str]]:
    data = dg.read_trajectories(DATA / f"{name}.xtc", top=DATA / f"{name}.pdb")
    model = dg.fit(data, **options)
    times = dg.analysis.confidence_intervals(model, data).timescales
    ranges = ", ".join(
        "{:g} ({:g}–{:g})".format(*(float(f"{value:.3g}") for value in each))
        for each in zip(times.estimate, times.low, times.high)
    )
    about += (
        f" A frame is {model.topology.n_atoms} atoms in nm, and a step is {model.kinetics.lag_time:g} ps.\n\n"
        f"Timescales in ps, with 95% intervals: {ranges}.\n\n"
        "The table is `analysis.generator_quality(model, data)`."
    )
    figures = dg.analysis.generator_quality(model, data).rows()
    rows = [f"| {name} | {ours:.3g} | {md:.3g} |" for name, ours, md in figures]
    return model, about, ["| | generated | held-out MD |", "|---|---|---|", *rows]


if __name__ == "__main__":
    for build in (prinz, alanine, chignolin):
        name, (model, about, rows) = build.__name__, build()
        if name in EXPORTED:
            with tempfile.TemporaryDirectory(dir=HERE) as scratch:
                dg.export(model, Path(scratch, name))
                shutil.rmtree(HERE / name, ignore_errors=True)
                Path(scratch, name).rename(HERE / name)
        model.save(HERE / f"{name}.keras")
        card = [f"# {name}", "", about, "", *rows, "", "Rebuild with `python saved_models/rebuild.py`.", ""]
        (HERE / f"{name}.md").write_text("\n".join(card), encoding="utf-8")
