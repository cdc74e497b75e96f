"""How a fit went."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from .._common.plot_style import literal
from ._axes import axes_or_new

if TYPE_CHECKING:
    from .. import StateScan
    from .._models.base import DeepMSM


def training_curve(model: "DeepMSM", stage: str, ax: Axes | None = None) -> Axes:
    """One of `model.training_curves`."""
    ax, curves = axes_or_new(ax), model.training_curves[stage]
    for name, label in (("loss", "training"), ("val_loss", "validation")):
        if name in curves:
            ax.plot(curves["step"], curves[name], ".-", label=label)
    ax.set(xlabel="step", ylabel="loss", title=literal(stage))
    ax.legend()
    return ax


def state_scan(scan: "StateScan", ax: Axes | None = None) -> Axes:
    """The result of `scan_states`."""
    ax = axes_or_new(ax)
    ax.plot(scan.n_states, scan.validation_likelihood, "o-")
    if scan.chosen is not None:
        ax.axvline(scan.chosen, color="C2", lw=5, alpha=0.4, label="chosen")
    ax.axvline(scan.by_likelihood, color="k", ls="--", label="likelihood stops rising")
    ax.axvline(scan.by_gap, color="C1", ls=":", label="widest spectral gap")
    ax.set(xlabel="states", ylabel="validation log-likelihood (nats a pair)", xticks=scan.n_states)
    ax.legend()
    return ax
