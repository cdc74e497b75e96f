"""A ligand among the residues that it touches."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._chemistry import bonds_of, heavy_atoms, residue_names
from .._common.errors import InputError
from .._common.plot_style import state_colour
from ..analysis import Binding
from ._axes import axes_or_new
from ._sticks import CARBON, draw_sticks, facing, fit_view, name_residues

_OVERLAID = 5
_MOST_NAMED = 12
_EMPHASIS = 30  # of the ligand, in choosing the view


def pose(binding: Binding, pose: int, ax: Axes | None = None) -> Axes:
    """A central structure of a pose, counted from 1. The ligand has its state's colour."""
    if pose not in range(1, len(binding.poses) + 1):
        raise InputError(f"the ligand has {len(binding.poses)} poses, counted from 1; got pose {pose}")
    topology, ligand, ax = binding.frame_spec.topology, binding.focus.ligand, axes_or_new(ax)
    assert topology is not None and ligand is not None
    ax.set_axis_off()
    states = (binding.shown[state] for state in binding.poses[pose - 1].states)
    if (
        shown := min((own for own in states if own.frames), key=lambda own: len(own.role), default=None)
    ) is None:
        return ax
    first, heavy = shown.structures[:1], np.array(heavy_atoms(topology))
    copy = int(ligand.gaps(first)[0].argmin())
    residue = np.array([atom.residue.index for atom in topology.atoms])
    distances, receptor = ligand.distances(first, copy)[0], np.array(ligand.receptor)
    near = residue[receptor[np.argsort(distances)[: np.isfinite(distances).sum()]]].tolist()
    touched = [k for k in dict.fromkeys(near) if k in shown.telling]
    own, around = ligand.heavy_atoms(copy), heavy[np.isin(residue[heavy], touched)]
    drawn, bonds, colour = np.append(own, around), bonds_of(topology), state_colour(shown.state)
    central, *others = facing(shown.structures[:_OVERLAID], np.append(np.tile(own, _EMPHASIS), around))
    own_bonds = bonds[np.isin(bonds, own).all(1)]
    for frame in others:
        ax.add_collection(LineCollection(frame[own_bonds, :2], colors=colour, linewidths=1, alpha=0.3))
    ax.add_collection(
        LineCollection(central[own_bonds, :2], colors=colour, linewidths=9, capstyle="round", alpha=0.7)
    )
    sticks = bonds[np.isin(bonds, drawn).all(1)]
    draw_sticks(ax, central, sticks, topology)
    loose = np.setdiff1d(drawn, sticks)
    ax.scatter(
        central[loose, 0], central[loose, 1], s=60, c=[colour if atom in own else CARBON for atom in loose]
    )
    names = residue_names(topology)
    name_residues(ax, central, {topology.residue(k): names[k] for k in touched[:_MOST_NAMED]}, drawn)
    fit_view(ax, central[drawn])
    return ax
