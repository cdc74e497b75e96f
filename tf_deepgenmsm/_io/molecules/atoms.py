"""Which atoms are kept, how they are bonded, and how their frames are made whole."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mdtraj
import numpy as np
from mdtraj.core.topology import Atom

from ..._chemistry import (
    bonds_of,
    lipids_of,
    molecule_labels,
    pairs_within,
    solute_of,
    symbol_of,
    topology_of,
)
from ..._common.errors import InputError, note
from ..._data import FrameSpec
from ..md_formats import real_box
from ..sources import listing
from .bonds import (
    Frame,
    Unwrapper,
    are_beads,
    chain_links,
    check_scale,
    correct_bonds,
    lengths,
    sound_lengths,
    with_true_elements,
)
from .matching import FAR_TOO_LONG, atom_order, check_atom_order, selected, warn_if_cut

MAX_KEPT_ATOMS = 500_000


@dataclass
class KeptAtoms:
    """How frames of one topology are read.

    Attributes:
        topology: the kept atoms, with all their bonds.
        needed: the file's atoms that are read: every molecule that has a kept atom.
        kept: the kept atoms, as indices into `needed`.
        atoms: those of `needed`.
        links: [L, 2] among `needed`: the bonds, and what else holds a chain together.
        sound: the lengths in nm outside which a bond shows that a frame is wrong.
        notes: what the user should be told, once.
    """

    topology: mdtraj.Topology
    needed: np.ndarray
    kept: np.ndarray
    atoms: list[Atom]
    links: np.ndarray
    sound: tuple[float, float]
    notes: list[str]

    @cached_property
    def bonds(self) -> np.ndarray:
        return bonds_of(self.topology)

    @cached_property
    def unwrap(self) -> Unwrapper:
        return Unwrapper(len(self.atoms), self.links)

    @cached_property
    def is_heavy(self) -> np.ndarray:
        return np.array([symbol_of(atom) != "H" for atom in self.atoms])

    def spec(self, select: str | None) -> FrameSpec:
        return FrameSpec((self.topology.n_atoms, 3), topology=self.topology, selection=select)

    def check_order(self, name: str, frame: Frame) -> None:
        """Check the order of the atoms in a further file with the same topology."""
        xyz, box = frame[0][self.needed].astype(np.float64), real_box(frame[1])
        if np.isfinite(xyz).all() and (lengths(self.links, xyz, box) > FAR_TOO_LONG).any():
            check_atom_order(name, self.atoms, self.links, xyz, box)

    def in_order_of(self, name: str, owner: str, expected: mdtraj.Topology) -> "KeptAtoms":
        order = atom_order(name, self.topology, owner, expected)
        if (order == np.arange(len(order))).all():
            return self
        note(f"its atoms are in another order than those of {owner}, and were matched by name.", file=name)
        return replace(self, topology=expected, kept=self.kept[order])


def choose_atoms(
    name: str, topology: mdtraj.Topology, select: str | np.ndarray | None, frames: Sequence[Frame]
) -> KeptAtoms:
    """Choose them by the first few frames. `select` may also say for each atom whether it is kept."""
    atoms = sorted(topology.atoms, key=lambda atom: atom.index)
    notes: list[str] = []
    kept, pool = _kept_and_pool(name, topology, select, frames[0], notes)
    indices, bonds = np.flatnonzero(pool), pairs_within(bonds_of(topology), pool)
    xyz, box = _least_stretched(name, atoms, indices, bonds, frames)
    atoms, kept = with_true_elements([atoms[k] for k in indices], xyz, box), kept[pool]
    check_atom_order(name, atoms, bonds, xyz, box)
    if fits := check_scale(name, atoms, bonds, (xyz, box)):
        bonds = correct_bonds(atoms, bonds, xyz, box, notes)
    if isinstance(select, str):
        warn_if_cut(name, select, atoms, kept, bonds)
    links = np.concatenate([bonds, chain_links(atoms, bonds, xyz, box)])
    labels = molecule_labels(len(atoms), links)
    needed = np.isin(labels, labels[kept])
    return KeptAtoms(
        topology_of([atoms[k] for k in np.flatnonzero(kept)], pairs_within(bonds, kept)),
        indices[needed],
        np.flatnonzero(kept[needed]),
        [atoms[k] for k in np.flatnonzero(needed)],
        pairs_within(links, needed),
        sound_lengths(bonds, (xyz, box), fits),
        notes,
    )


def keep_all_atoms(name: str, topology: mdtraj.Topology, frames: Sequence[Frame]) -> KeptAtoms:
    """Keep all of a model's topology, whose atoms and bonds are final."""
    atoms, bonds, everything = list(topology.atoms), bonds_of(topology), np.arange(topology.n_atoms)
    xyz, box = _least_stretched(name, atoms, everything, bonds, frames)
    check_atom_order(name, atoms, bonds, xyz, box)
    sound = sound_lengths(bonds, (xyz, box), check_scale(name, atoms, bonds, (xyz, box)))
    links = np.concatenate([bonds, chain_links(atoms, bonds, xyz, box)])
    return KeptAtoms(topology, everything, everything, atoms, links, sound, [])


def _kept_and_pool(
    name: str, topology: mdtraj.Topology, select: str | np.ndarray | None, frame: Frame, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Tell whether each atom is kept, and whether it is among those between which bonds are sought."""
    atoms, solute = sorted(topology.atoms, key=lambda atom: atom.index), solute_of(topology)
    lipids = lipids_of(topology) & solute
    if select is None and lipids.any() and (solute & ~lipids).any():
        solute &= ~lipids
        notes.append(_about_lipids(topology, lipids))
    kept = solute if select is None else select
    if isinstance(kept, str):
        kept = selected(name, topology, kept, frame[0], real_box(frame[1]))
    left = _residues_without(topology, kept | lipids if select is None else kept)
    if left and select is None:
        notes.append(f"left out solvent and ions ({_counted(left)}). Give --select to choose the atoms.")
    elif select is not None and not kept.all():
        none = f", and none of {_counted(left)}" if left else ""
        notes.append(f"kept {kept.sum():,} of {len(atoms):,} atoms{none}.")
    pool = solute.copy()
    for residue in {id(atoms[k].residue): atoms[k].residue for k in np.flatnonzero(kept & ~solute)}.values():
        pool[[atom.index for atom in residue.atoms]] = True
    virtual = np.zeros(len(atoms), bool)
    virtual[pool] = [symbol_of(atoms[k]) == "VS" for k in np.flatnonzero(pool)]
    # The beads of a coarse-grained model have no element either.
    coarse = 2 * virtual.sum() > pool.sum() or (virtual.any() and are_beads(np.nan_to_num(frame[0][pool])))
    if not coarse and (kept & ~virtual).any():
        if len(sites := np.flatnonzero(kept & virtual)):
            names = listing(list(dict.fromkeys(atoms[k].name for k in sites)))
            notes.append(f"left out {len(sites):,} virtual sites, which have no element ({names}).")
        kept, pool = kept & ~virtual, pool & ~virtual
    if kept.sum() > MAX_KEPT_ATOMS:
        raise InputError(
            f"{name}: {kept.sum():,} atoms are more than the limit of {MAX_KEPT_ATOMS:,}; use --select"
        )
    return kept, pool


def _residues_without(topology: mdtraj.Topology, atoms: np.ndarray) -> Counter[str]:
    """Count, by name, the residues that have none of the marked atoms."""
    return Counter(
        r.name for r in topology.residues if r.n_atoms and not any(atoms[a.index] for a in r.atoms)
    )


def _counted(residues: Counter[str]) -> str:
    return listing([f"{count:,} {name}" for name, count in residues.most_common()])


def _about_lipids(topology: mdtraj.Topology, lipids: np.ndarray) -> str:
    residues = _residues_without(topology, ~lipids)
    names = " ".join(map(repr, residues))
    return (
        f"left out lipids ({_counted(residues)}), as surroundings. To have them, give a selection such as "
        f'--select "protein or resname {names}", or name one kind with --ligand.'
    )


def _least_stretched(
    name: str, atoms: list[Atom], indices: np.ndarray, bonds: np.ndarray, frames: Sequence[Frame]
) -> Frame:
    """Return those atoms in the first frame, or in a later one if a start's bonds are stretched."""
    if len(bad := indices[~np.isfinite(frames[0][0][indices]).all(1)]):
        raise InputError(f"{name}: frame 0, atom {bad[0]} ({atoms[bad[0]]}) is NaN or infinite")
    usable = [(xyz[indices].astype(np.float64), real_box(box)) for xyz, box in frames]
    usable = [frame for frame in usable if np.isfinite(frame[0]).all()]
    found = np.array([lengths(bonds, *frame) for frame in usable])
    return usable[int((np.abs(found - np.median(found, 0)) > 0.03).sum(1).argmin())]
