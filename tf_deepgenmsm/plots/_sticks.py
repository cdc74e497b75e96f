"""Drawing a molecule as sticks, with residues named."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from .._chemistry import heavy_atoms
from .._common.plot_style import literal

if TYPE_CHECKING:
    import mdtraj

MOST_STICKS = 150  # heavy atoms; a larger molecule is drawn as its trace
_TRACED = ("CA", "BB", "C4'")
_BACKBONE = {"N", "CA", "C", "O"}
_ELEMENT_COLOURS = {"N": "#2f55d4", "O": "#d62d20", "S": "#d4b000", "P": "#e07b00"}
CARBON, _LONGEST_LINK = "#707070", 0.85  # nm between neighbours of a trace


def lines_of(
    topology: "mdtraj.Topology", frame: np.ndarray, named: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of atoms to join in the central structure, and in the others."""
    heavy = set(heavy_atoms(topology))
    bonds = [(a, b) for a, b in topology.bonds if a.index in heavy and b.index in heavy]
    beads = [atom for atom in topology.atoms if atom.name in _TRACED and atom.index in heavy]
    trace = [
        (a, b)
        for a, b in zip(beads, beads[1:])
        if a.residue.chain is b.residue.chain
        and np.linalg.norm(frame[a.index] - frame[b.index]) < _LONGEST_LINK
    ]
    if bonds and (len(heavy) <= MOST_STICKS or not trace):
        kept = [(a, b) for a, b in bonds if {a.name, b.name} <= _BACKBONE or a.residue.index in named]
        return _indices(bonds), _indices(kept if len(trace) > 5 else bonds)
    traced = {bead.residue.index for bead in beads} - set(named)
    side_chains = [(a, b) for a, b in bonds if a.residue is b.residue and a.residue.index not in traced]
    return _indices(trace + side_chains), _indices(trace)


def _indices(pairs: list[tuple["mdtraj.core.topology.Atom", "mdtraj.core.topology.Atom"]]) -> np.ndarray:
    return np.array([(a.index, b.index) for a, b in pairs], int).reshape(-1, 2)


def facing(frames: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Turned so that the first shows its broadest side, and never mirrored."""
    centre = frames[0, atoms].mean(0)
    directions = np.linalg.eigh(np.cov(frames[0, atoms].T))[1][:, ::-1]
    directions[:, 2] *= np.sign(np.linalg.det(directions))
    return (frames - centre) @ directions


def draw_sticks(ax: Axes, frame: np.ndarray, pairs: np.ndarray, topology: "mdtraj.Topology") -> None:
    """Each half of a bond has its atom's colour. Nearer bonds are thicker, and drawn over the others."""
    if not len(pairs):
        return
    halves = np.concatenate([pairs, pairs[:, ::-1]])
    segments = np.stack([frame[halves[:, 0]], frame[halves].mean(1)], 1)
    depth = segments[:, :, 2].mean(1)
    order = np.argsort(depth)
    nearness = (depth[order] - depth.min()) / (np.ptp(depth) + 1e-9)
    colours = [_ELEMENT_COLOURS.get(topology.atom(k).element.symbol, CARBON) for k in halves[order, 0]]
    widths = (1.3 + 1.7 * nearness) * (1.6 if len(pairs) < 20 else 1)
    lines = list(segments[order, :, :2])
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=widths, capstyle="round", zorder=4))


def name_residues(
    ax: Axes, frame: np.ndarray, names: dict["mdtraj.core.topology.Residue", str], drawn: np.ndarray
) -> None:
    halo = [withStroke(linewidth=3, foreground="white")]
    for residue, name in names.items():
        x, y = _outermost(frame, residue, drawn)
        ax.text(x, y, literal(name), size=8, ha="center", va="center", path_effects=halo, zorder=6)


def _outermost(frame: np.ndarray, residue: "mdtraj.core.topology.Residue", drawn: np.ndarray) -> np.ndarray:
    """A place for a residue's name, just outside its atoms."""
    atoms = [atom.index for atom in residue.atoms]
    points = frame[np.intersect1d(atoms, drawn) if np.isin(atoms, drawn).any() else atoms, :2]
    far = points[np.linalg.norm(points, axis=1).argmax()]
    return far * (1 + 0.07 * np.ptp(frame[drawn, 0]) / (np.linalg.norm(far) + 1e-9))


def fit_view(ax: Axes, points: np.ndarray) -> None:
    low, high = points[:, :2].min(0), points[:, :2].max(0)
    margin = 0.06 * (high - low).max() + 0.05
    ax.update_datalim([low - margin, high + margin])
    ax.margins(0)
    ax.set_aspect("equal", "datalim")
