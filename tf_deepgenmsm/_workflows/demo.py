"""The whole job on the Prinz potential, where the answers are known."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tf_deepgenmsm import prinz

from .._data import FrameSpec, FrameStore, Trajectories
from .._io.sources import PathLike
from .._io.writing import atomic_path, check_folder
from .._training import fit
from .report import report
from .to_file import emulate_to_file, generate_to_file

_EMULATED = 1000  # frames: about 20 times the slowest timescale


def demo(
    output: PathLike = "deepgenmsm-demo",
    *,
    figures: PathLike | None = None,
    frames: int = 250_000,
    seed: int = 0,
    progress: bool = True,
) -> str:
    """Simulate, fit, emulate, generate, and write a plot and a report into the folder `output`.

    `figures` is as for `report`. Returns a summary, with the timescales beside the exact ones.
    """
    check_folder(output)
    if figures is not None:
        check_folder(figures)
    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    store = FrameStore((1,))
    store.append(prinz.simulate(frames, seed=seed))
    data = Trajectories(store, (frames,), ("a simulation of the Prinz potential",), FrameSpec((1,)))
    model = fit(data, lag=5, n_states=4, seed=seed, output=folder / "prinz.keras", progress=progress)
    (emulated,) = emulate_to_file(model, folder / "emulated.npy", time=_EMULATED, every=1, seed=seed)
    (path,) = generate_to_file(model, folder / "generated.npy", steps=frames, seed=seed)
    grid, generated = np.linspace(-1, 1, 200), np.load(path)

    figure = Figure((12, 3.4), layout="constrained")
    states, density, run = figure.subplots(1, 3)
    states.plot(grid, model.encode(grid))
    states.set(xlabel="x", ylabel="membership χ", title="States")
    density.hist(generated, 100, range=(-1, 1), density=True, alpha=0.6, label="generated")
    density.plot(np.linspace(-0.99, 0.99, 100), 50 * prinz.exact_joint(1).sum(1), "k", label="exact")
    density.set(xlabel="x", ylabel="density", title="Equilibrium")
    density.legend()
    run.plot(np.load(emulated), lw=0.5)
    run.set(xlabel="time (frames)", ylabel="x", title="An emulated trajectory")
    with atomic_path(folder / "prinz.png") as temporary:
        figure.savefig(temporary, dpi=110)

    verdict = report(model, data, folder / "report.html", figures=figures, seed=seed)
    rows = [f"{ours:>9.2f}{exact:>9.2f}" for ours, exact in zip(model.timescales, prinz.exact_timescales())]
    files = f"Wrote prinz.keras, emulated.npy, generated.npy, prinz.png and report.html in {folder}"
    return "\n".join(["Timescales in frames", "    model    exact", *rows, "", str(verdict), files])
