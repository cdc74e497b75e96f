"""Plots of models and results. Each draws on the matplotlib `ax` that it is given, or on a new one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from ._errors import InputError, require_choice
from ._labels import literal, time_label
from .analysis import ChapmanKolmogorov, ClassicalCheck, Intervals, LagScan, Quality

if TYPE_CHECKING:
    from . import StateScan
    from ._models import DeepMSM

__all__ = [
    "chapman_kolmogorov",
    "fold",
    "free_energy",
    "geometry",
    "lag_scan",
    "network",
    "state_scan",
    "states",
    "timescales",
    "training_curve",
]

_MOST_ARROWS = 14
_FOLD_LABELS = {
    "rmsf": "fluctuation (nm)",
    "contacts": "share of frames in contact",
    "radius": "radius of gyration (nm)",
    "hydrogen_bonds": "backbone hydrogen bonds",
    "helix": "share of frames in a helix",
    "strand": "share of frames in a strand",
}


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot

        return matplotlib.pyplot.subplots(layout="constrained")[1]
    return ax


def training_curve(model: "DeepMSM", stage: str, ax: Axes | None = None) -> Axes:
    """One of `model.training_curves`."""
    ax, curves = _axes(ax), model.training_curves[stage]
    for name, label in (("loss", "training"), ("val_loss", "validation")):
        if name in curves:
            ax.plot(curves["step"], curves[name], ".-", label=label)
    ax.set(xlabel="step", ylabel="loss", title=literal(stage))
    ax.legend()
    return ax


def free_energy(
    points: np.ndarray,
    weights: np.ndarray | None = None,
    ax: Axes | None = None,
    *,
    labels: Sequence[str] = ("x", "y"),
    limits: Sequence[tuple[float, float]] | None = None,
    bins: int = 60,
) -> Axes:
    """-log density in kT, of points [N, 1] or [N, 2]. `limits` holds (low, high) for each axis."""
    ax, points = _axes(ax), np.reshape(points, (len(points), -1))
    density, edges = np.histogramdd(points, bins, limits, weights=weights)
    energy = -np.ma.log(density / density.max())
    if points.shape[1] == 1:
        ax.plot((edges[0][1:] + edges[0][:-1]) / 2, energy, "k")
        ax.set(xlabel=literal(labels[0]), ylabel="free energy (kT)")
    else:
        mesh = ax.pcolormesh(*edges, energy.T, vmin=0, vmax=9, cmap="viridis", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label="free energy (kT)")
        ax.set(xlabel=literal(labels[0]), ylabel=literal(labels[1]))
    return ax


def states(
    points: np.ndarray, memberships: np.ndarray, ax: Axes | None = None, *, labels: Sequence[str] = ("x", "y")
) -> Axes:
    """For points [N, 1], each state's membership. For [N, 2], each point in its likeliest state's colour."""
    ax, points = _axes(ax), np.reshape(points, (len(points), -1))
    for i, membership in enumerate(memberships.T):
        if points.shape[1] == 1:
            every = 1 + len(points) // 5000
            x, y = points[::every, 0], membership[::every]
        else:
            own = points[memberships.argmax(1) == i]
            x, y = own[:: 1 + len(own) // 5000].T
        ax.scatter(x, y, s=2, color=f"C{i}", rasterized=True)
        if len(x):
            k = (
                y.argmax()
                if points.shape[1] == 1
                else np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
            )
            box = {"boxstyle": "circle", "fc": "white", "ec": f"C{i}"}
            ax.text(x[k], y[k], str(i), ha="center", va="center", bbox=box)
    ax.set(xlabel=literal(labels[0]), ylabel="membership" if points.shape[1] == 1 else literal(labels[1]))
    return ax


def network(model: "DeepMSM", ax: Axes | None = None) -> Axes:
    """States by population, joined by the jumps that carry most flux. A jump's rate is Kᵢⱼ / lag."""
    ax, kinetics = _axes(ax), model.kinetics
    K, pi = kinetics.transition_matrix, kinetics.stationary_distribution
    place = np.exp(2j * np.pi * np.arange(len(K)) / len(K))
    diameter = (34 + 26 * np.sqrt(pi)) * min(1, 10 / len(K))  # points
    jumps = model.core.chain.counts.numpy()[:, None] * K * (1 - np.eye(len(K)))
    least = max(1, np.sort(jumps, None)[-_MOST_ARROWS:][0])
    for i, j in np.argwhere(jumps >= least):
        style = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.14", "color": f"C{i}"}
        style |= {"lw": 0.6 + 6 * K[i, j] ** 0.5, "shrinkA": diameter[i] / 2, "shrinkB": diameter[j] / 2 + 2}
        ax.annotate("", (place[j].real, place[j].imag), (place[i].real, place[i].imag), arrowprops=style)
        at = place[i] + (place[j] - place[i]) * (0.36 - 0.065j)
        box = {"fc": "white", "ec": f"C{i}", "pad": 1.5}
        ax.text(
            at.real, at.imag, f"{K[i, j] / kinetics.lag_time:.2g}", size=7, ha="center", va="center", bbox=box
        )
    for i, at in enumerate(place):
        ax.scatter(at.real, at.imag, diameter[i] ** 2, "white", edgecolors=f"C{i}", linewidths=3, zorder=4)
        label = f"{i}\n{100 * pi[i]:.2g}%" if len(K) <= 16 else str(i)
        ax.text(at.real, at.imag, label, size=8, ha="center", va="center", zorder=5)
    ax.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_title(f"Populations, and rates in 1/{literal(kinetics.time_unit)}")
    ax.set_axis_off()
    return ax


def timescales(intervals: Intervals, ax: Axes | None = None) -> Axes:
    """One that the data can't support is drawn hollow, with the reason."""
    ax, times = _axes(ax), intervals.timescales
    number = np.arange(1, len(times.estimate) + 1)
    ax.vlines(number, times.low, times.high, lw=2)
    ax.plot(np.tile(number, 2), np.concatenate([times.low, times.high]), "_", color="C0", ms=10)
    ax.plot(number, times.estimate, "ko", ms=3)
    for k, time, mark in zip(number, times.estimate, intervals.marks):
        if mark and np.isfinite(time):
            ax.plot(k, time, "o", ms=7, color="C3", mfc="white")
            ax.annotate(
                mark,
                (k, time),
                (7, 0),
                textcoords="offset points",
                color="C3",
                size=8,
                rotation=90,
                va="center",
            )
    ax.set(xlabel="process", ylabel=time_label("timescale", intervals.time_unit), yscale="log")
    ax.set(xticks=number[:: 1 + len(number) // 12], xlim=(0.5, len(number) + 0.5))
    ax.set_title(f"Timescales with {intervals.level:.0%} intervals")
    return ax


def lag_scan(scan: LagScan, ax: Axes | None = None, *, classical: ClassicalCheck | None = None) -> Axes:
    """Nothing in the grey region, below the lag, is resolved. `classical` adds that MSM and the model."""
    ax, times = _axes(ax), scan.timescales
    for k in range(min(10, times.estimate.shape[1])):
        ax.plot(scan.lag_times, times.estimate[:, k], ".-", color=f"C{k}", label=_scan_label(scan, k))
        ax.fill_between(scan.lag_times, times.low[:, k], times.high[:, k], color=f"C{k}", alpha=0.2, lw=0)
    if classical is not None:
        for k, column in enumerate(classical.timescales.estimate.T[: min(10, times.estimate.shape[1] + 1)]):
            label = None if k else "classical MSM, held out"
            ax.plot(classical.lag_times, column, "x--", color="k", lw=0.8, ms=4, label=label)
        own = classical.model_timescales[:10]
        ax.plot(np.full(len(own), classical.model_lag_time), own, "r*", ms=8, label="the model")
    if classical is not None or any(scan.marks):
        ax.legend(fontsize="x-small", loc="lower right")
    lags = np.linspace(scan.lag_times.min(), scan.lag_times.max(), 100)
    ax.fill_between(lags, lags[0] / 2, lags, color="0.5", alpha=0.35, lw=0)
    ax.set(
        xlabel=time_label("lag", scan.time_unit),
        ylabel=time_label("timescale", scan.time_unit),
        yscale="log",
    )
    ax.set(ylim=(lags[0] / 2, None), title="Implied timescales")
    return ax


def _scan_label(scan: LagScan, k: int) -> str | None:
    if scan.marks and scan.marks[k]:
        return f"process {k + 1}: {scan.marks[k]}"
    return None if k else "the model's states, at each lag"


def chapman_kolmogorov(test: ChapmanKolmogorov, ax: Axes | None = None, *, origin: int | None = None) -> Axes:
    """The probability of being in each state after starting in `origin`; by default, of staying put."""
    ax, found = _axes(ax), test.estimated
    for j in range(test.predicted.shape[1]):
        i = j if origin is None else origin
        ax.plot(test.lag_times, test.predicted[:, i, j], color=f"C{j}")
        ax.vlines(test.lag_times, found.low[:, i, j], found.high[:, i, j], color=f"C{j}")
        ax.plot(test.lag_times, found.estimate[:, i, j], "o", ms=4, color=f"C{j}")
    title = "Staying in each state" if origin is None else f"From state {origin}"
    ax.set(xlabel=time_label("time", test.time_unit), ylabel="probability", ylim=(-0.03, 1.03), title=title)
    return ax


def geometry(quality: Quality, kind: str = "bonds", ax: Axes | None = None) -> Axes:
    """Each heavy-atom bond or angle (`kind` "angles"), normalised by MD's mean and width."""
    ax, edges = _axes(ax), np.linspace(-6, 6, 49)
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
    ax, label, names = _axes(ax), _FOLD_LABELS[kind], quality.folds[0].residues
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


def state_scan(scan: "StateScan", ax: Axes | None = None) -> Axes:
    """The result of `scan_states`."""
    ax = _axes(ax)
    ax.plot(scan.n_states, scan.validation_likelihood, "o-")
    if scan.chosen is not None:
        ax.axvline(scan.chosen, color="C2", lw=5, alpha=0.4, label="chosen")
    ax.axvline(scan.by_likelihood, color="k", ls="--", label="likelihood stops rising")
    ax.axvline(scan.by_gap, color="C1", ls=":", label="widest spectral gap")
    ax.set(xlabel="states", ylabel="validation log-likelihood (nats a pair)", xticks=scan.n_states)
    ax.legend()
    return ax
