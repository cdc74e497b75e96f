"""The sections on which the verdict rests."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import plots
from ..._common.plot_style import literal, time_label
from ..._common.wording import natural_unit, number
from .findings import Findings
from .page import Page

_MOST_PANELS, _MOST_UNFOLDED = 12, 6
_STYLES: list[dict[str, Any]] = [{"color": "k", "label": "data"}, {"color": "C0", "label": "generated"}]


def markov(page: Page, found: Findings) -> None:
    page.section(
        "Other lags",
        "With the model's states held fixed, the timescales should level off at the model's own values "
        "(stars), and no slower process should show in the classical MSM (crosses). Below the lag (grey) "
        "they mean little. In the Chapman-Kolmogorov test, lines are the model's predictions, dots are "
        "estimated from the data at each time, and colours are the states in which the system ends.",
    )
    with page.group():
        with page.plot("The lag scan") as ax:
            plots.lag_scan(found.scan, ax, classical=found.classical)
        with page.plot("The Chapman-Kolmogorov test") as ax:
            plots.chapman_kolmogorov(found.test, ax)
    origins: Sequence[int] = range(found.model.n_states)
    if len(origins) <= _MOST_PANELS:
        with (
            page.folded("The test from each state", shown=len(origins) <= _MOST_UNFOLDED),
            page.group("thirds"),
        ):
            for origin in origins:
                with page.plot(f"The Chapman-Kolmogorov test from state {origin}", 3.4, 2.7) as ax:
                    plots.chapman_kolmogorov(found.test, ax, origin=origin)


def generated(page: Page, found: Findings) -> None:
    page.section(
        "Generated against real", f"From one generated trajectory of {len(found.generated):,} frames."
    )
    factor, unit = natural_unit(found.correlations[0][0].max(), found.intervals.time_unit)
    with page.group():
        for k, label in enumerate(found.labels):
            edges = np.histogram_bin_edges(found.points[:, k], 80).tolist()
            with page.plot(f"The distribution of {label}", height=3) as ax:
                for points, style in zip((found.points, found.generated), _STYLES):
                    ax.hist(points[:, k], edges, density=True, histtype="step", log=True, **style)
                ax.set(xlabel=literal(label), ylabel="density")
                ax.legend(fontsize="small")
            with page.plot(f"The autocorrelation of {label}", height=3) as ax:
                for (times, correlation), style in zip(found.correlations, _STYLES):
                    ax.plot(factor * times, correlation[:, k], **style)
                ax.set(xlabel=time_label("time", unit), ylabel="autocorrelation")


def geometry(page: Page, found: Findings) -> None:
    if (quality := found.quality) is None:
        return
    page.section(
        "Geometry", f"Generated frames and {quality.column} are scored against the same fitted frames."
    )
    with page.group():
        for kind in ("bonds", "angles"):
            with page.plot(f"Normalised {kind}", height=3.2) as ax:
                plots.geometry(quality, kind, ax)
    page.table(
        ["", "generated", quality.column],
        ([name, number(ours), number(md)] for name, ours, md in quality.rows()),
    )
    for note in quality.notes:
        page.text(note)


def fold(page: Page, found: Findings) -> None:
    if (quality := found.quality) is None or quality.folds is None:
        return
    page.section(
        "Structure",
        f"Generated frames should lie about as close to the fitted MD as {quality.column} does. In the "
        "contact map they are above the diagonal, and the fitted MD is below it.",
    )
    has_backbone = quality.folds[0].helix is not None
    with page.group():
        for kind in [
            "rmsf",
            "contacts",
            "radius",
            *(["hydrogen_bonds", "helix", "strand"] if has_backbone else []),
        ]:
            with page.plot(kind.replace("_", " "), height=3.4) as ax:
                plots.fold(quality, kind, ax)


def training(page: Page, found: Findings) -> None:
    stages = [name for name, curves in found.model.training_curves.items() if len(curves["step"]) > 1]
    if not stages:
        page.section("Training", "This model was trained outside the one-call fit, and holds no curves.")
        return
    page.section("Training", "The loss should level off. A rising validation loss means overfitting.")
    for choice in found.model.internals.metadata.choices.values():
        page.text(choice)
    with page.group("thirds"):
        for stage in stages:
            with page.plot(f"Training curve: {stage}", 3.4, 2.7) as ax:
                plots.training_curve(found.model, stage, ax)
