"""The sections on which the verdict rests."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tf_deepgenmsm import plots

from ..._common.plot_style import literal, state_colour, time_label
from ..._common.time_units import natural_unit
from ..._common.wording import number
from ..._models.metadata import Round
from ...plots._axes import plain_log_scale
from .examination import Examination
from .page import Page

_MOST_PANELS, _MOST_UNFOLDED = 12, 6
_UNSEEN = 1e-25  # the population of a state with no weighted frame
_GENERATED = "Generated against real"
_STYLES: list[dict[str, Any]] = [{"color": "k", "label": "data"}, {"color": "C0", "label": "generated"}]


def rounds(page: Page, found: Examination) -> None:
    metadata = found.model.internals.metadata
    if not (history := found.model.internals.fit.rounds):
        return
    page.section(
        "Exploration",
        "What was known after each round. Shaded rounds searched for new states; the others narrowed the "
        "slow timescales and the populations. The timescale leaps when a slower state is found, and should "
        "then settle inside its 95% interval.",
    )
    with page.group():
        with page.plot("The slowest timescale after each round") as ax:
            spent = _time_axis(ax, history, metadata.time_unit)
            times = np.array([[each.timescale, each.low, each.high] for each in history], float)
            factor, unit = natural_unit(history[-1].timescale or 1, metadata.time_unit)
            estimate, low, high = factor * times.T
            if np.isfinite(estimate).any():
                ax.vlines(spent, low, high, color="C0", label="_interval")
                ax.plot(spent, estimate, "o", ms=4, color="C0", label="_estimate")
                ax.set(yscale="log", ylim=(np.nanmin(estimate) / 4, 6 * np.nanmax(estimate)))
            ax.set_ylabel(time_label("slowest timescale", unit))
        with page.plot("The states found after each round") as ax:
            states = [each.states for each in history]
            ax.step(_time_axis(ax, history, metadata.time_unit), states, ".-", where="post")
            ax.set(ylabel="states found", ylim=(0, max(states) + 1))
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    with page.folded("Each round"):
        page.paragraphs(each.in_words(metadata.time_unit) for each in history)


def _time_axis(ax: Axes, history: Sequence[Round], unit: str) -> np.ndarray:
    factor, unit = natural_unit(history[-1].time, unit)
    spent = factor * np.array([each.time for each in history])
    for each, begin, end in zip(history, [0, *spent], spent):
        if each.aim == "search":
            ax.axvspan(begin, end, color="0.92", lw=0, label="_searching")
    ax.set(xlabel=time_label("MD spent", unit), xlim=(0, 1.03 * spent[-1]))
    return spent


def weights(page: Page, found: Examination) -> None:
    estimate = found.kinetics.estimate
    if not estimate.populations_so_far:
        return
    page.section(
        "Weights",
        f"{estimate.summaries['weights']} Each state's free energy, from the start up to each time, should "
        "level off inside its 95% interval (shaded).",
    )
    with page.group(), page.plot("The free energy of each state as the runs go on") as ax:
        so_far, final = np.array(estimate.populations_so_far), found.intervals.stationary_distribution
        share = 100 * np.arange(1, len(so_far) + 1) / len(so_far)
        for state in np.flatnonzero(final.estimate > _UNSEEN).tolist():
            energies = -np.log(np.where(so_far[:, state] > _UNSEEN, so_far[:, state], np.nan))
            ax.plot(share, energies, ".-", color=state_colour(state), label=f"state {state}")
            if final.low[state] > 0:
                ends = -np.log([final.high[state], final.low[state]])
                ax.axhspan(*ends, color=state_colour(state), alpha=0.15, lw=0)
        ax.set(xlabel="share of the weighted time (%)", ylabel="−ln population (kT)")
        ax.legend(fontsize="small", ncols=1 + found.model.n_states // 6)


def markov(page: Page, found: Examination) -> None:
    if found.scan is None or found.test is None:
        return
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
    if (n_states := found.model.n_states) <= _MOST_PANELS:
        with page.folded("The test from each state", shown=n_states <= _MOST_UNFOLDED), page.group("thirds"):
            for origin in range(n_states):
                with page.plot(f"The Chapman-Kolmogorov test from state {origin}", 3.4, 2.7) as ax:
                    plots.chapman_kolmogorov(found.test, ax, origin=origin)


def generated(page: Page, found: Examination) -> None:
    count = f"{len(found.generated):,} frames"
    if found.draws.trajectory is None:
        page.section(_GENERATED, f"From {count}, drawn independently, beside the reweighted data.")
        with page.group():
            for axis in range(len(found.labels)):
                _distribution(page, found, axis, found.weights)
        return
    page.section(_GENERATED, f"From one generated trajectory of {count}.")
    factor, unit = natural_unit(found.correlations[0][0].max(), found.intervals.time_unit)
    with page.group():
        for axis, label in enumerate(found.labels):
            _distribution(page, found, axis, None)
            with page.plot(f"The autocorrelation of {label}", height=3) as ax:
                for (times, correlation), style in zip(found.correlations, _STYLES):
                    ax.plot(factor * times, correlation[:, axis], **style)
                ax.set(xlabel=time_label("time", unit), ylabel="autocorrelation", title=literal(label))
                ax.legend(fontsize="small")


def _distribution(page: Page, found: Examination, axis: int, weights: np.ndarray | None) -> None:
    edges = np.histogram_bin_edges(found.points[:, axis], 80).tolist()
    with page.plot(f"The distribution of {found.labels[axis]}", height=3) as ax:
        for points, w, style in zip((found.points, found.generated), (weights, None), _STYLES):
            density = ax.hist(
                points[:, axis], edges, weights=w, density=True, histtype="step", log=True, **style
            )[0]
        if weights is not None:  # they reach far below what a sample can show
            ax.set_ylim(bottom=np.max(density) * 1e-5)
        plain_log_scale(ax)
        ax.set(xlabel=literal(found.labels[axis]), ylabel="density")
        ax.legend(fontsize="small")


def motion(page: Page, found: Examination) -> None:
    if (moves := found.motion) is None:
        return
    page.section(
        "Motion",
        f"Emulated trajectories start in the states of {moves.reference}, and should move as it does. "
        f"Bands are 90% intervals, from {moves.blocks} blocks of time. The autocorrelation is a mean over "
        "many observables.",
    )
    with page.group():
        for kind, description in (("steps", "The size of steps"), ("correlations", "The autocorrelation")):
            with page.plot(f"{description} at each gap", height=3.2) as ax:
                plots.motion(moves, kind, ax)


def geometry(page: Page, found: Examination) -> None:
    if (quality := found.quality) is None:
        return
    page.section(
        "Geometry", f"Generated frames and {quality.column} are scored against the same fitted frames."
    )
    with page.group():
        for kind in ("bonds", "angles"):
            with page.plot(f"Normalised {kind}", height=3.2) as ax:
                plots.geometry(quality, kind, ax)
    rows = ([name, number(ours), number(md)] for name, ours, md in quality.rows())
    page.table(["", "generated", quality.column], rows)
    page.paragraphs(quality.notes)


def fold(page: Page, found: Examination) -> None:
    if (quality := found.quality) is None or quality.folds is None:
        return
    page.section(
        "Structure",
        f"Generated frames should lie about as close to the fitted MD as {quality.column} does. In the "
        "contact map they are above the diagonal, and the fitted MD is below it.",
    )
    of_backbone = [] if quality.folds[0].helix is None else ["hydrogen_bonds", "helix", "strand"]
    with page.group():
        for kind in ["rmsf", "contacts", "radius", *of_backbone]:
            with page.plot(kind.replace("_", " "), height=3.4) as ax:
                plots.fold(quality, kind, ax)


def training(page: Page, found: Examination) -> None:
    stages = [name for name, curves in found.model.training_curves.items() if len(curves["step"]) > 1]
    if not stages:
        page.section("Training", "This model was trained outside the one-call fit, and holds no curves.")
        return
    page.section("Training", "The loss should level off. A rising validation loss means overfitting.")
    page.paragraphs(found.model.internals.fit.choices.values())
    with page.group("thirds"):
        for stage in stages:
            with page.plot(f"Training curve: {stage}", 3.4, 2.7) as ax:
                plots.training_curve(found.model, stage, ax)
