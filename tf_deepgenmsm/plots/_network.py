"""The states as a network."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from scipy.cluster.hierarchy import leaves_list, linkage

from .._common.plot_style import literal, state_colour
from .._common.wording import natural_unit, number, percent
from .._markov import Kinetics
from ._axes import axes_or_new

if TYPE_CHECKING:
    from .._models.base import DeepMSM

_MOST_ARROWS = 14  # besides each state's main way in and out
_MOST_WITH_RATES, _MOST_WITH_SHARES = 5, 24  # states


def network(model: "DeepMSM | Kinetics", ax: Axes | None = None) -> Axes:
    """States by population, joined by the jumps that carry most flux. Up to 5 show their rates, Kᵢⱼ / lag."""
    ax, kinetics = axes_or_new(ax), model if isinstance(model, Kinetics) else model.kinetics
    K, pi, m = kinetics.transition_matrix, kinetics.stationary_distribution, len(kinetics.transition_matrix)
    jumps = kinetics.seen_jumps
    place = np.exp(2j * np.pi * np.argsort(_round_the_circle(jumps)) / m)
    diameter = (20 + 22 * np.sqrt(pi)) * min(1, 22 / m)  # points
    factor, unit = natural_unit(kinetics.lag_time / np.median(1 - np.diag(K) + 1e-12), kinetics.time_unit)
    has_rates = m <= _MOST_WITH_RATES and kinetics.physical
    main = (jumps == jumps.max(0)) | (jumps == jumps.max(1, keepdims=True))
    for i, j in np.argwhere((jumps >= 1) & (main | (jumps >= np.sort(jumps, None)[-_MOST_ARROWS:][0]))):
        style = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.14", "color": state_colour(i)}
        style |= {"lw": 0.6 + 5 * K[i, j] ** 0.5, "shrinkA": diameter[i] / 2, "shrinkB": diameter[j] / 2 + 2}
        ax.annotate("", (place[j].real, place[j].imag), (place[i].real, place[i].imag), arrowprops=style)
        if has_rates:
            at = place[i] + (place[j] - place[i]) * (0.33 - 0.062j)
            rate, box = (
                K[i, j] / (factor * kinetics.lag_time),
                {"fc": "white", "ec": state_colour(i), "pad": 1.5},
            )
            ax.text(at.real, at.imag, number(rate, 2), size=7, ha="center", va="center", bbox=box)
    for i, at in enumerate(place):
        ax.scatter(
            at.real, at.imag, diameter[i] ** 2, "white", edgecolors=state_colour(i), linewidths=3, zorder=4
        )
        ax.text(at.real, at.imag, str(i), size=9 * min(1, 30 / m), ha="center", va="center", zorder=5)
        if m <= _MOST_WITH_SHARES:
            offset = at * (diameter[i] / 2 + 9) + 9 * at.real
            ax.annotate(
                "?" if i in kinetics.unknown_populations else percent(pi[i]),
                (at.real, at.imag),
                (offset.real, offset.imag),
                textcoords="offset points",
                size=8,
                ha="center",
                va="center",
            )
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.3, 1.3), aspect="equal")
    rates = f", and jumps per {literal('frame' if unit == 'frames' else unit)}"
    unknown = " (? is unknown)" if kinetics.unknown_populations else ""
    ax.set_title(f"Populations{unknown}" + (rates if has_rates else ""), pad=14)
    ax.set_axis_off()
    return ax


def _round_the_circle(jumps: np.ndarray) -> np.ndarray:
    """An order of the states in which those that exchange most are neighbours."""
    both = jumps + jumps.T + 1e-3
    closeness = both / np.sqrt(np.outer(both.sum(0), both.sum(0)))
    return leaves_list(
        linkage(-np.log(closeness[np.triu_indices(len(both), 1)]), "average", optimal_ordering=True)
    )
