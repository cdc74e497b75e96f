"""The distribution of waiting times."""

import numpy as np
from matplotlib.axes import Axes

from .._common.plot_style import time_label
from .._common.time_units import natural_unit
from .._common.wording import states_in_words
from ..analysis import WaitingTimes
from ._axes import axes_or_new, label_plainly

_MARGIN = 0.01  # of the curves' fall, which is left out at either end


def waiting_times(result: WaitingTimes, ax: Axes | None = None) -> Axes:
    """The chance that the target has not been reached yet: by the model, with its band, and in the runs."""
    ax, survival = axes_or_new(ax), result.survival
    factor, unit = natural_unit(result.mean.low, result.time_unit)
    times = factor * result.times
    if np.isfinite(survival.estimate).any():
        ax.plot(times, survival.estimate, color="C0", label=f"the model, with its {result.level:.0%} band")
        ax.fill_between(times, survival.low, survival.high, color="C0", alpha=0.2, lw=0)
    else:
        ax.text(0.03, 0.03, "too few crossings for the model's curve", color="C3", transform=ax.transAxes)
    if np.isfinite(result.counted).any():
        label = f"counted in the runs (passages: {result.passages:,})"
        ax.step(times, result.counted, where="post", color="k", lw=1, label=label)
    earliest, latest = np.fmin(survival.low, result.counted), np.fmax(survival.high, result.counted)
    last = times[latest > np.nan_to_num(latest[-1]) + _MARGIN].max(initial=10 * times[1])
    first = times[(earliest > 1 - _MARGIN) & (times < last / 30)].max(initial=times[1])
    ax.set(xscale="log", xlim=(first, last), ylim=(-0.02, 1.02))
    label_plainly(ax.xaxis)
    ax.set(xlabel=time_label("waiting time", unit), ylabel="share still waiting")
    ax.set_title(f"From {states_in_words(result.source)} to {states_in_words(result.target)}", wrap=True)
    if ax.lines:
        ax.legend(fontsize="small")
    return ax
