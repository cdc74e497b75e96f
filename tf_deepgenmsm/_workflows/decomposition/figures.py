"""The plots of a decomposition. A subsystem has the same colour and number in all of them."""

import itertools
import math
import os
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.patheffects import withStroke
from mdtraj import Topology

from ..._chemistry import CENTRES, bonds_of, heavy_atoms
from ..._common.plot_style import literal, state_colour, time_label
from ..._common.time_units import natural_unit
from ..._markov import Interval
from ...plots._axes import plain_log_scale
from .results import Decomposition, Event, Subsystem
from .subsystems import WELL_SAMPLED

GREY = "#d9d9d9"  # of what is in no subsystem
_MOST_MARKED = 12  # more numbers than these hide each other
_MOST_TICKS = 40
_MOST_ROWS = 30  # of events, with a row each
_LONGEST_LABEL = 24  # characters
_HALO = [withStroke(linewidth=3, foreground="white")]
VIEWS = {"the front": np.eye(3), "above": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])}  # rotations of rows
_MOST_BONDS = 150  # a larger molecule is drawn as its trace
_LONGEST_LINK = 0.85  # nm between neighbours of a trace
_MARGIN = 0.15  # nm
_PALE = 0.45  # of its colour is left to a subsystem without a number


def colour_of(subsystem: int) -> str:
    """Return a state's colour, but never one of the two greys."""
    return state_colour(subsystem + (subsystem >= 7) + (subsystem >= 16))


def is_rough(subsystem: Subsystem) -> bool:
    return min(subsystem.crossings) < WELL_SAMPLED or bool(subsystem.caution)


def marked(found: Decomposition) -> list[int]:
    """Pick the subsystems that get a number in pictures: the slowest, and of those the well sampled first."""
    numbers = range(len(found.subsystems))
    return sorted(numbers, key=lambda k: is_rough(found.subsystems[k]))[:_MOST_MARKED]


def timescales(ax: Axes, found: Decomposition) -> None:
    """Draw a dot for each member of a subsystem at its timescale, and one bar for the interval."""
    factor, unit = natural_unit(
        float(np.median([_value(s.timescale) for s in found.subsystems])), found.time_unit
    )
    numbered = marked(found)
    for k, each in enumerate(found.subsystems):
        height, colour = factor * _value(each.timescale), colour_of(k)
        style, face = ("o:", "white") if is_rough(each) else ("o-", colour)
        ax.plot(sorted(each.parts), [height] * len(each.parts), style, ms=5, lw=1, color=colour, mfc=face)
        _interval(ax, _middle_of(each), each.timescale, factor, colour_of(k))
        if k in numbered:
            _annotate(ax, str(k), max(each.parts), factor * _value(each.timescale))
    plain_log_scale(ax)
    ax.set_ylabel(time_label("timescale", unit))
    _sequence_axis(ax, found, numbered)


def couplings(ax: Axes, found: Decomposition) -> None:
    """Draw an arc between two coupled subsystems, as high as their coupling is strong."""
    turn = np.linspace(0, np.pi, 60)
    for place, each in enumerate(found.couplings):
        one, other = (_middle_of(found.subsystems[k]) for k in each.subsystems)
        centre, height, is_sure = (one + other) / 2, _value(each.energy), place < _MOST_MARKED // 2
        x, y = centre + (one - centre) * np.cos(turn), height * np.sin(turn)
        for k, half in zip(each.subsystems, (slice(31), slice(30, None))):
            ax.plot(
                x[half], y[half], color=colour_of(k) if is_sure else GREY, lw=1 + is_sure, zorder=2 * is_sure
            )
        if is_sure:
            _interval(ax, centre, each.energy, 1, "0.3")
            _annotate(ax, " & ".join(map(str, each.subsystems)), centre, height)
    ax.set(ylabel="coupling (kT)", ylim=(0, None))
    _sequence_axis(ax, found, [k for each in found.couplings for k in each.subsystems])


def _value(figure: Interval[float]) -> float:
    """Return the estimate or, of a figure that is only bounded, the bound."""
    return next(
        (each for each in (figure.estimate, figure.low, figure.high) if 0 < each < math.inf), math.nan
    )


def _middle_of(subsystem: Subsystem) -> int:
    return sorted(subsystem.parts)[len(subsystem.parts) // 2]


def _interval(ax: Axes, x: float, figure: Interval[float], factor: float, colour: str) -> None:
    """Draw a bar. Where the interval has no end, it stops soon at an arrow."""
    value = _value(figure)
    for end, instead, arrow in ((figure.low, value / 2, "v"), (figure.high, value * 2, "^")):
        is_open = not 0 < end < math.inf
        heights = factor * value, factor * (instead if is_open else end)
        ax.plot([x, x], heights, color=colour, lw=1, marker=arrow * is_open, markevery=[1], ms=4, zorder=1)


def _annotate(ax: Axes, text: str, x: float, y: float) -> None:
    ax.annotate(text, (x, y), (4, 3), textcoords="offset points", size=9, path_effects=_HALO, zorder=10_000)


def _sequence_axis(ax: Axes, found: Decomposition, first: Sequence[int]) -> None:
    """Name as many parts as there is room for, beginning with those of the `first` subsystems."""
    count, ticks = len(found.parts), list[int]()
    for part in itertools.chain((_middle_of(found.subsystems[k]) for k in first), range(count)):
        if all(abs(part - other) * _MOST_TICKS >= count for other in ticks):
            ticks.append(part)
    labels = [_label(found.parts[part]) for part in ticks]
    ax.set_xticks(ticks, labels, size=8, rotation=90 if sum(map(len, labels)) > 70 else 0)
    ax.set_xlim(-0.5 - count / 100, count - 0.5 + count / 40)


def _label(name: str) -> str:
    """Keep the end of a long name, since that is where the names of runs differ."""
    name = "".join(filter(str.isprintable, name))
    return literal(name if len(name) <= _LONGEST_LABEL else "…" + name[1 - _LONGEST_LABEL :])


def rows_of_events(found: Decomposition) -> list[list[Event]]:
    """Give each event a row or, if they are many, each run that has any."""
    if len(found.events) <= _MOST_ROWS:
        return [[event] for event in found.events]
    return [list(events) for _, events in itertools.groupby(found.events, lambda event: event.run)]


def events(ax: Axes, found: Decomposition) -> None:
    """Draw each run as a grey bar, with a line from each event's start to its end."""
    rows = rows_of_events(found)
    runs = [row[0].run for row in rows]
    factor, unit = natural_unit(max(found.durations[run] for run in runs), found.time_unit)
    ax.barh(range(len(rows)), [factor * found.durations[run] for run in runs], 0.8, color="0.92")
    heights = [y + 0.8 * ((k + 0.5) / len(row) - 0.5) for y, row in enumerate(rows) for k in range(len(row))]
    starts = [factor * event.time for event in found.events]
    ends = [factor * (found.durations[e.run] if e.until is None else e.until) for e in found.events]
    colours = ["#b3261e" if event.until is None else "#14508c" for event in found.events]
    is_roomy = len(found.events) <= _MOST_ROWS
    ax.hlines(heights, starts, ends, colours, lw=2 if is_roomy else 0.7)
    ax.scatter(starts, heights, 25 if is_roomy else 6, colours, marker="D", zorder=3, clip_on=False)
    named = range(0, len(rows), math.ceil(len(rows) / _MOST_TICKS))
    ax.set_yticks(
        named, [f"{_label(os.path.basename(found.runs[runs[y]]))}, run {runs[y]}" for y in named], size=8
    )
    ax.set(xlabel=time_label("time in the run", unit), xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    if is_roomy:
        for y, event in enumerate(found.events):
            text = _label(event.members[0]) + f" and {len(event.members) - 1} more" * (len(event.members) > 1)
            ax.text(1.01, y, text, size=8, va="center", transform=ax.get_yaxis_transform())


class Backbone:
    """One frame, as a point for each residue and the lines that show its shape, along its principal axes.

    Each half of a line belongs to one residue. A free ligand has no line, and can't turn the axes.
    """

    def __init__(self, topology: Topology, frame: np.ndarray) -> None:
        points = np.array([frame[atoms].mean(0) for atoms in _centres(topology)])
        residue_of = np.array([atom.residue.index for atom in topology.atoms])
        bonds = bonds_of(topology)
        bonds = bonds[np.isin(bonds, heavy_atoms(topology)).all(1)]
        if 0 < len(bonds) <= _MOST_BONDS:
            residues, ends = residue_of[bonds], frame[bonds]
        else:
            residues = _links(topology, points, residue_of[bonds])
            ends = points[residues]
        body = ends.reshape(-1, 3) if len(ends) else points
        centre = body.mean(0)
        directions = np.linalg.eigh((body - centre).T @ (body - centre))[1][:, ::-1]
        directions[:, 2] *= np.sign(np.linalg.det(directions))  # never a mirror image
        middles = np.repeat(ends.mean(1, keepdims=True), 2, 1)
        self._halves = (np.stack([ends, middles], 2).reshape(-1, 2, 3) - centre) @ directions
        self._residue_of_half = residues.ravel()
        self._points = (points - centre) @ directions
        self._body = (body - centre) @ directions

    def draw(self, ax: Axes, found: Decomposition, rotation: np.ndarray) -> None:
        """What is nearer is thicker. A residue far from the rest is left out, unless it has a number."""
        points, halves, numbered = self._points @ rotation, self._halves @ rotation, marked(found)
        colours = np.tile(to_rgb(GREY), (len(points), 1))
        for k, each in enumerate(found.subsystems):
            strength = 1 if k in numbered else _PALE
            colours[list(each.parts)] = 1 - strength * (1 - np.array(to_rgb(colour_of(k))))
        parts = [part for k in numbered for part in found.subsystems[k].parts]
        reach = np.abs(np.concatenate([self._body, self._points[parts]])).max(0) + _MARGIN
        half_width, half_height = reach[0], reach[1:].max()  # the same in every view
        depths = halves[:, :, 2].mean(1)
        order = np.argsort(depths)
        widths = 2.6 + 1.8 * depths[order] / half_height
        lines, shades = list(halves[order, :, :2]), colours[self._residue_of_half[order]]
        ax.add_collection(LineCollection(lines, colors=shades, linewidths=widths, capstyle="round"))
        is_loose = ~np.isin(np.arange(len(points)), self._residue_of_half)
        is_dot = is_loose & (np.abs(points[:, :2]) < (half_width, half_height)).all(1)
        ax.scatter(points[is_dot, 0], points[is_dot, 1], s=30, c=colours[is_dot])
        for k in numbered:
            each = found.subsystems[k]
            face, edge = ("white", colour_of(k)) if is_rough(each) else (colour_of(k), "0.2")
            x, y, _ = points[list(each.parts)].T
            ax.scatter(x, y, s=60, facecolors=face, edgecolors=edge, zorder=3)
            _annotate(ax, str(k), *points[_middle_of(each), :2])
        ax.update_datalim([(-half_width, -half_height), (half_width, half_height)])
        ax.margins(0.02)
        ax.set_aspect("equal", "datalim")
        ax.set_axis_off()


def _centres(topology: Topology) -> list[list[int]]:
    """Return the atoms that stand for each residue: its α carbon, or else all."""
    return [
        [atom.index for atom in residue.atoms if atom.name in CENTRES]
        or [atom.index for atom in residue.atoms]
        for residue in topology.residues
    ]


def _links(topology: Topology, points: np.ndarray, bonded: np.ndarray) -> np.ndarray:
    """Pair the neighbours in a chain that are `bonded` or, since beads may have no bonds, near."""
    chains = np.array([residue.chain.index for residue in topology.residues])
    is_linked = np.linalg.norm(np.diff(points, axis=0), axis=1) < _LONGEST_LINK
    is_linked[bonded[np.ptp(bonded, axis=1) == 1].min(1)] = True
    return np.flatnonzero(is_linked & (np.diff(chains) == 0))[:, None] + [0, 1]
