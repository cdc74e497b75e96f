"""What a state looks like, and which residues matter."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._chemistry import heavy_atoms
from .._common.errors import InputError
from .._common.plot_style import literal, state_colour
from ..analysis import Explanation, Feature
from ._axes import axes_or_new
from ._sticks import CARBON, MOST_STICKS, draw_sticks, facing, fit_view, lines_of, name_residues

if TYPE_CHECKING:
    import mdtraj

_OVERLAID = 6
_MOST_NAMED, _MOST_PROCESSES = 30, 12


def structures(explanation: Explanation, state: int, ax: Axes | None = None) -> Axes:
    """A state's most central structure, over a few others. What its sentence names is in its colour."""
    topology = explanation.frame_spec.topology
    if topology is None:
        raise InputError("structures are for molecules, and the model has no topology")
    if state not in range(len(explanation.states)):
        raise InputError(f"the model has states 0 to {len(explanation.states) - 1}; got state {state}")
    ax, own, colour = axes_or_new(ax), explanation.states[state], state_colour(state)
    ax.set_axis_off()
    if not len(own.structures):
        return ax
    named = sorted({part for feature in own.features for part in feature.parts})
    sticks, framework = lines_of(topology, own.structures[0], named)
    drawn = np.unique(sticks) if len(sticks) else np.arange(topology.n_atoms)
    central, *others = facing(own.structures[:_OVERLAID], drawn)
    for frame in others:
        ax.add_collection(LineCollection(frame[framework, :2], colors=colour, linewidths=1, alpha=0.28))
    draw_sticks(ax, central, sticks, topology)
    if topology.n_atoms <= MOST_STICKS:
        loose = central[np.setdiff1d(heavy_atoms(topology), np.unique(sticks))]
        ax.scatter(loose[:, 0], loose[:, 1], s=30, color=CARBON)
    for feature in own.features:
        _mark(ax, central, feature, topology, colour)
    name_residues(ax, central, {topology.residue(part): explanation.parts[part] for part in named}, drawn)
    fit_view(ax, central[drawn])
    return ax


def _mark(ax: Axes, frame: np.ndarray, feature: Feature, topology: "mdtraj.Topology", colour: str) -> None:
    """A glow round the bond of a torsion, or dashes between the nearest atoms of two residues."""
    if feature.atoms:
        ax.plot(
            *frame[list(feature.atoms[1:3]), :2].T, color=colour, lw=11, alpha=0.65, solid_capstyle="round"
        )
        return
    heavy = set(heavy_atoms(topology))
    one, other = (
        frame[[a.index for a in topology.residue(k).atoms if a.index in heavy]] for k in feature.parts
    )
    distances = np.linalg.norm(one[:, None] - other, axis=2)
    a, b = np.unravel_index(distances.argmin(), distances.shape)
    ax.plot(*np.transpose([one[a, :2], other[b, :2]]), color=colour, lw=2, ls=(0, (1.5, 1)), zorder=5)


def importance(explanation: Explanation, ax: Axes | None = None) -> Axes:
    """How well each residue or column, by itself, tells the two ends of a slow process apart."""
    ax, names = axes_or_new(ax), explanation.parts
    scores = np.array([process.importance for process in explanation.processes[:_MOST_PROCESSES]])
    image = ax.imshow(scores, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="importance")
    ticks: list[int] = []
    for k in np.argsort(-scores.max(0), kind="stable").tolist():  # the most important are named first
        if all(abs(k - other) * _MOST_NAMED >= len(names) for other in ticks):
            ticks.append(k)
    ax.set_xticks(
        ticks, [literal(names[k][:24]) for k in ticks], size=8, rotation=90 if len(names) > 6 else 0
    )
    ax.set_yticks(range(len(scores)), [str(k + 1) for k in range(len(scores))])
    ax.set(ylabel="process")
    return ax
