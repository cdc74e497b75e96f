"""Generated molecules beside MD."""

import numpy as np
from matplotlib.axes import Axes

from .._common.errors import InputError, require_choice
from .._common.plot_style import literal
from ..analysis import Quality
from ._axes import axes_or_new

_FOLD_LABELS = {
    "rmsf": "fluctuation (nm)",
    "contacts": "share of frames in contact",
    "radius": "radius of gyration (nm)",
    "hydrogen_bonds": "backbone hydrogen bonds",
    "helix": "share of frames in a helix",
    "strand": "share of frames in a strand",
}


def geometry(quality: Quality, kind: str = "bonds", ax: Axes | None = None) -> Axes:
    """Each heavy-atom bond or angle (`kind` "angles"), normalised by MD's mean and width."""
    ax, edges = axes_or_new(ax), np.linspace(-6, 6, 49)
    x = (edges[1:] + edges[:-1]) / 2
    for values, colour, label in reversed(
        list(zip(getattr(quality, kind), ("C0", "0.7"), ("generated", quality.column)))
    ):
        for k, column in enumerate(values.T[:: 1 + values.shape[1] // 100]):
            density = np.histogram(column, edges)[0] / len(column) / (x[1] - x[0])
            ax.plot(x, density, color=colour, lw=0.7, label=None if k else label)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "k--", label="normal")
    ax.set(xlabel="standard deviations from MD's mean", ylabel="density", title=kind.capitalize())
    ax.legend(fontsize="small")
    return ax


def fold(quality: Quality, kind: str = "rmsf", ax: Axes | None = None) -> Axes:
    """One attribute of `quality.folds`. For "contacts", generated frames are above the diagonal, MD below."""
    require_choice("kind", kind, list(_FOLD_LABELS))
    if quality.folds is None or getattr(quality.folds[0], kind) is None:
        raise InputError(f"{kind} was not measured: the molecule has too few residues, or no backbone")
    ax, label, names = axes_or_new(ax), _FOLD_LABELS[kind], quality.folds[0].residues
    made, real, reference = values = [getattr(each, kind) for each in quality.folds]
    lines = [(reference, "k", "fitted MD"), (real, "0.65", quality.column), (made, "C0", "generated")]
    ticks = range(0, len(names), 1 + len(names) // 12)
    if kind == "contacts":
        image = ax.imshow(np.triu(made, 1) + np.tril(reference), cmap="Blues", vmin=0, vmax=1)
        ax.figure.colorbar(image, ax=ax, label=label)
        ax.set_yticks(ticks, [literal(names[k]) for k in ticks], size=8)
    elif kind in ("radius", "hydrogen_bonds"):
        both = np.concatenate(values)
        edges = (
            np.histogram_bin_edges(both, 40)
            if kind == "radius"
            else np.arange(both.min() - 0.5, both.max() + 1)
        )
        for own, colour, name in lines:
            ax.hist(own, edges.tolist(), density=True, histtype="step", color=colour, label=name)
        ax.set(xlabel=label, ylabel="density")
        ax.legend(fontsize="small")
        return ax
    else:
        for own, colour, name in lines:
            ax.plot(own, color=colour, lw=1.2, label=name)
        ax.set(ylabel=label, ylim=(0, None) if kind == "rmsf" else (-0.03, 1.03))
        ax.legend(fontsize="small")
    ax.set_xticks(ticks, [literal(names[k]) for k in ticks], size=8, rotation=90)
    return ax
