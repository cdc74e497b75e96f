"""How an exploration went, round by round."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..._common.plot_style import time_label
from ..._common.wording import natural_unit
from ..._models.rounds import Round
from .findings import Findings
from .page import Page


def rounds(page: Page, found: Findings) -> None:
    metadata = found.model.internals.metadata
    if not (history := metadata.rounds):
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
                ax.errorbar(spent, estimate, [estimate - low, high - estimate], fmt="o", ms=4, capsize=2)
                ax.set(yscale="log", ylim=(np.nanmin(estimate) / 4, 6 * np.nanmax(estimate)))
            ax.set_ylabel(time_label("slowest timescale", unit))
        with page.plot("The states found after each round") as ax:
            states = [each.states for each in history]
            ax.step(_time_axis(ax, history, metadata.time_unit), states, ".-", where="post")
            ax.set(ylabel="states found", ylim=(0, max(states) + 1))
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    with page.folded("Each round"):
        for each in history:
            page.text(each.in_words(metadata.time_unit))


def _time_axis(ax: Axes, history: list[Round], unit: str) -> np.ndarray:
    factor, unit = natural_unit(history[-1].time, unit)
    spent = factor * np.array([each.time for each in history])
    for each, begin, end in zip(history, [0, *spent], spent):
        if each.aim == "search":
            ax.axvspan(begin, end, color="0.92", lw=0)
    ax.set(xlabel=time_label("MD spent", unit), xlim=(0, 1.03 * spent[-1]))
    return spent
