"""One page on whether to trust a model, and what it says."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._data import Inputs, PathLike, Reading, atomic_path, check_writable, listing
from .._labels import literal, time_label
from .._models import ModelLike, as_model
from ..analysis import Interval
from .findings import Findings, examine
from .page import Page
from .verdict import Verdict, judge

_MOST_STATES_SHOWN = 12  # in matrices and in panels


def report(
    model: ModelLike,
    data: Inputs,
    output: PathLike,
    *,
    held_out: Inputs | None = None,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> Verdict:
    """Validate a model, or a `.keras` file, against `data`, and write one HTML file that works offline.

    `held_out` is MD that was not fitted, to judge molecules against; by default, what the fit set aside.
    `reading` is `top` and `stride`, for `read_trajectories`. Returns the verdict, which prints as text.
    """
    check_writable(output)
    model = as_model(model)
    unseen = None if held_out is None else model.core.read(held_out, **reading)
    found = examine(model, model.core.read(data, **reading), seed, unseen)
    verdict = judge(found)
    page = Page("Deep generative MSM report")
    page.text(verdict.headline, "h1")
    page.checks((check.mark, check.text) for check in verdict.checks)
    for section in (
        _summary,
        _training,
        _states,
        _network,
        _timescales,
        _markov,
        _generated,
        _geometry,
        _fold,
    ):
        section(page, found)
    with atomic_path(output) as temporary:
        temporary.write_text(str(page), encoding="utf-8", errors="replace")
    return verdict


def _panels(count: int, columns: int = 2, height: float = 3.8) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure((10, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _ranged(values: Interval, *index: int) -> str:
    """In a matrix, the range goes on a line of its own."""
    estimate, low, high = (f"{float(f'{part[index]:.3g}'):g}" for part in vars(values).values())
    return estimate + ("\n" if len(index) > 1 else " ") + f"({low} – {high})"


def _summary(page: Page, found: Findings) -> None:
    info, names = found.model.info(), list(dict.fromkeys(found.data.names))
    page.text(
        f"{info['model']} with {info['n_states']} states, lag {info['lag_time']:g} {info['time_unit']}, "
        f"fitted to {info['n_pairs']:,} pairs. Checked against {len(found.data.frames):,} frames from "
        + ", ".join(names[:5])
        + (f" and {len(names) - 5} more." if len(names) > 5 else ".")
        + (f" Columns: {', '.join(info['columns'][:30])}." if info["columns"] else "")
    )
    for choice in info["choices"].values():
        page.text(choice)


def _training(page: Page, found: Findings) -> None:
    stages = [name for name, curves in found.model.training_curves.items() if len(curves["step"]) > 1]
    if not stages:
        page.section("Training", "This model was trained outside the one-call fit, and holds no curves.")
        return
    page.section("Training", "The loss should level off. A rising validation loss means overfitting.")
    figure, axes = _panels(len(stages), height=3)
    for stage, ax in zip(stages, axes):
        plots.training_curve(found.model, stage, ax)
    page.figure(figure, "Training curves")


def _states(page: Page, found: Findings) -> None:
    page.section("States", "The free energy at equilibrium, and where each state lies on it.")
    figure, (left, right) = _panels(2)
    plots.free_energy(found.points, found.weights, left, labels=found.labels)
    plots.states(found.points, found.memberships, right, labels=found.labels)
    page.figure(figure, "Free energy and states")


def _network(page: Page, found: Findings) -> None:
    page.section("Network", "Arrows show the commonest jumps. Ranges in brackets are 95% intervals.")
    figure, (ax,) = _panels(1, 1, 6.5)
    plots.network(found.model, ax)
    page.figure(figure, "The network of states")
    intervals, states = found.intervals, range(found.model.n_states)
    page.table(
        ["state", "population"], ([str(i), _ranged(intervals.stationary_distribution, i)] for i in states)
    )
    if len(states) <= _MOST_STATES_SHOWN:
        for title, values in (
            ("Transition probabilities in one lag.", intervals.transition_matrix),
            (f"Mean first-passage times, in {intervals.time_unit}.", intervals.passage_times),
        ):
            page.text(title)
            rows = ([str(i), *(_ranged(values, i, j) for j in states)] for i in states)
            page.table(["from", *(f"to {j}" for j in states)], rows)


def _timescales(page: Page, found: Findings) -> None:
    page.section(
        "Timescales",
        "With the model's states held fixed, they should level off at the model's own values (stars), and no "
        "slower process should show in the classical MSM (crosses). Below the lag (grey) they mean little.",
    )
    figure, (left, right) = _panels(2)
    plots.timescales(found.intervals, left)
    plots.lag_scan(found.scan, right, classical=found.classical)
    page.figure(figure, "Timescales, and the lag scan")
    rows = []
    for k, (seen, mark) in enumerate(zip(found.kinetics.crossings or (), found.kinetics.marks)):
        time = _ranged(found.intervals.timescales, k) + (f", {mark}" if mark else "")
        counts = map(str, (seen.forward, seen.backward, seen.runs))
        rows.append([str(k + 1), time, listing(seen.source), listing(seen.target), *counts])
    unit = found.intervals.time_unit
    page.table(
        ["process", f"timescale, {unit}", "from states", "to states", "crossed", "back", "in runs"], rows
    )


def _markov(page: Page, found: Findings) -> None:
    page.section(
        "Chapman-Kolmogorov test",
        "Lines are the model's predictions, and dots are estimated from the data at each time. "
        "Colours are the states in which the system ends.",
    )
    m = found.model.n_states
    origins: Sequence[int | None] = range(m) if m <= _MOST_STATES_SHOWN else [None]
    figure, axes = _panels(len(origins), 2 if m in (2, 4) else 3, 2.8)
    for origin, ax in zip(origins, axes):
        plots.chapman_kolmogorov(found.test, ax, origin=origin)
    page.figure(figure, "The Chapman-Kolmogorov test")


def _generated(page: Page, found: Findings) -> None:
    page.section(
        "Generated against real", f"From one generated trajectory of {len(found.generated):,} frames."
    )
    figure, axes = _panels(2 * len(found.labels), height=3)
    for k, label in enumerate(map(literal, found.labels)):
        density, decay = axes[2 * k : 2 * k + 2]
        edges = np.histogram_bin_edges(found.points[:, k], 80).tolist()
        sources = zip((found.points, found.generated), found.correlations, ("k", "C0"), ("data", "generated"))
        for points, (times, correlation), colour, name in sources:
            density.hist(
                points[:, k], edges, density=True, histtype="step", log=True, color=colour, label=name
            )
            decay.plot(times, correlation[:, k], color=colour)
        density.set(xlabel=label, ylabel="density")
        decay.set(xlabel=time_label("time", found.intervals.time_unit), ylabel="autocorrelation")
    axes[0].legend()
    page.figure(figure, "Distributions and autocorrelations")


def _geometry(page: Page, found: Findings) -> None:
    if (quality := found.quality) is None:
        return
    page.section(
        "Geometry", f"Generated frames and {quality.column} are scored against the same fitted frames."
    )
    figure, axes = _panels(2, height=3.2)
    for kind, ax in zip(("bonds", "angles"), axes):
        plots.geometry(quality, kind, ax)
    page.figure(figure, "Normalised bonds and angles")
    rows = ([name, f"{ours:.3g}", f"{md:.3g}"] for name, ours, md in quality.rows())
    page.table(["", "generated", quality.column], rows)
    for note in quality.notes:
        page.text(note)


def _fold(page: Page, found: Findings) -> None:
    if (quality := found.quality) is None or quality.folds is None:
        return
    page.section(
        "Structure",
        f"Generated frames should lie about as close to the fitted MD as {quality.column} does. In the "
        "contact map they are above the diagonal, and the fitted MD is below it.",
    )
    has_backbone = quality.folds[0].helix is not None
    kinds = ["rmsf", "contacts", "radius", *(["hydrogen_bonds", "helix", "strand"] if has_backbone else [])]
    figure, axes = _panels(len(kinds), height=3.4)
    for kind, ax in zip(kinds, axes):
        plots.fold(quality, kind, ax)
    page.figure(figure, "Fluctuations, contacts, size, hydrogen bonds and secondary structure")
