"""What all plots share."""

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .._common.wording import number


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot

        return matplotlib.pyplot.subplots(layout="constrained")[1]
    return ax


def plain_log_scale(ax: Axes) -> None:
    """A logarithmic y axis whose ticks read 0.5, 20 or 1,000."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    label_plainly(ax.yaxis)


def label_plainly(axis: Axis) -> None:
    """Write the ticks of a logarithmic axis as plain numbers. Powers of ten are slow to typeset."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_formatter(NullFormatter())
