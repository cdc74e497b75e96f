"""Which atoms are kept, how they are bonded, and how their frames are made whole."""

import re
from collections import Counter
from dataclasses import dataclass

import mdtraj
import numpy as np
from mdtraj.core.topology import Atom, Residue

from ..._errors import InputError, log, warn
from ..sources import listing
from .bonds import COVALENT, chain_links, complete_bonds, lengths
from .whole import Unwrapper, molecule_labels, real_boxes

MAX_KEPT_ATOMS = 500_000

_WATER = re.compile(r"HOH|H2O|DOD|WAT|SOL|TIP\w*|T[345]P\w*|TP[345]E?|SPC\w*|OPC3?|SWM4|P?W|WF")
_COSOLVENT = re.compile(r"DMSO?|MOH|MEOH?|EOH|ETOH?|CL3|CHCL3?|UREA?|ACN|TFE|GOL|SO4|PO4|NO3|NH4")
_ION = re.compile(r"(LI|NA|K|RB|CS|MG|CA|SR|BA|ZN|F|CL|BR|I|SOD|POT|CLA|CAL|CES|LIT|IOD|ION)\d?[-+]?\d?")
_VIRTUAL = re.compile(r"M|MW\d?|M[NC][A-Z]?\d+|EP\w{0,2}|LP\w{0,2}")
_ORGANIC = ("H", "C", "N", "O", "S", "P")


def symbol_of(atom: Atom) -> str:
    """The element, or "VS" for a virtual site. Formats without elements leave mdtraj to guess from names."""
    symbol = "VS" if atom.element is None else atom.element.symbol
    if atom.residue.n_atoms == 1:
        return symbol
    name = atom.name.upper().lstrip("0123456789")
    if symbol not in _ORGANIC and _VIRTUAL.fullmatch(name):
        return "VS"
    # Inside a molecule, CA, NE or HG is far more often C, N or H than calcium, neon or mercury.
    if name[:1] in _ORGANIC and symbol not in (*COVALENT, "Co", "Cu", "Cr", "Ni", "Pt"):
        return name[0]
    return symbol


def _is_solvent(residue: Residue, copies: Counter[str]) -> bool:
    name = residue.name.upper()
    if residue.is_water or _WATER.fullmatch(name):
        return True
    if residue.n_atoms == 1 and not residue.is_protein:
        metal = symbol_of(residue.atom(0)) not in (*_ORGANIC, "VS", "B", "Ar", "Ne", "Kr", "Xe", "He")
        return metal or bool(_ION.fullmatch(name))
    return copies[residue.name] >= 10 and bool(_COSOLVENT.fullmatch(name))


def _solute(topology: mdtraj.Topology) -> np.ndarray:
    copies = Counter(residue.name for residue in topology.residues)
    solute = np.zeros(topology.n_atoms, bool)
    for residue in topology.residues:
        if not _is_solvent(residue, copies):
            solute[[atom.index for atom in residue.atoms]] = True
    return solute if solute.any() else ~solute


def _selected(name: str, topology: mdtraj.Topology, select: str) -> np.ndarray:
    mask = np.zeros(topology.n_atoms, bool)
    try:
        mask[topology.select(select).astype(int)] = True
    except Exception as error:
        raise InputError(
            f"--select: can't understand {select!r}; expected mdtraj's language, as in 'name CA'"
        ) from error
    if not mask.any():
        raise InputError(f"{name}: --select {select!r} matches none of its {topology.n_atoms:,} atoms")
    return mask


def _subset(atoms: list[Atom], bonds: np.ndarray) -> mdtraj.Topology:
    topology, made, last = mdtraj.Topology(), [], None
    for atom in atoms:
        if last is None or atom.residue.chain is not last.chain:
            chain = topology.add_chain(atom.residue.chain.chain_id)
        if atom.residue is not last:
            last = atom.residue
            residue = topology.add_residue(last.name, chain, last.resSeq, last.segment_id)
        made.append(topology.add_atom(atom.name, mdtraj.element.get_by_symbol(symbol_of(atom)), residue))
    for a, b in bonds.tolist():
        topology.add_bond(made[a], made[b])
    return topology


def _renumber(pairs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The pairs that lie within `mask`, numbered within it."""
    return (np.cumsum(mask) - 1)[pairs[mask[pairs].all(1)]]


@dataclass
class Molecule:
    """How frames of one topology are read.

    Attributes:
        topology: the kept atoms, with all their bonds.
        needed: the file's atoms that are read: every molecule that has a kept atom.
        kept: the kept atoms, as indices into `needed`.
        bonds: [B, 2] among the kept atoms.
        longest: the length in nm past which a bond shows that a frame is wrong.
        notes: what the user should be told, once.
    """

    topology: mdtraj.Topology
    needed: np.ndarray
    kept: np.ndarray
    unwrap: Unwrapper
    bonds: np.ndarray
    longest: float
    notes: list[str]

    def tell(self, name: str) -> None:
        for note in self.notes:
            log.info("%s: %s", name, note)


def plan_molecule(
    name: str,
    topology: mdtraj.Topology,
    select: str | None,
    xyz: np.ndarray,
    box: np.ndarray | None,
    as_is: bool = False,
) -> Molecule:
    """Plan from the first frame. `as_is` is for a model's own topology, whose atoms and bonds are final."""
    atoms, notes = sorted(topology.atoms, key=lambda atom: atom.index), []
    box = box if box is not None and real_boxes(box[None])[0] else None
    bonds = np.array([(a.index, b.index) for a, b in topology.bonds], int).reshape(-1, 2)
    pool = kept = np.ones(len(atoms), bool)
    if not as_is:
        solute = _solute(topology)
        kept = solute if select is None else _selected(name, topology, select)
        if select is None and not solute.all():
            left = Counter(r.name for r in topology.residues if r.n_atoms and not solute[r.atom(0).index])
            counts = listing([f"{count:,} {residue}" for residue, count in left.most_common()])
            notes.append(f"left out solvent and ions ({counts}). Give --select to choose the atoms.")
        pool = solute.copy()
        for residue in {
            id(atoms[k].residue): atoms[k].residue for k in np.flatnonzero(kept & ~solute)
        }.values():
            pool[[atom.index for atom in residue.atoms]] = True
        virtual = np.zeros(len(atoms), bool)
        virtual[pool] = [symbol_of(atoms[k]) == "VS" for k in np.flatnonzero(pool)]
        # Where most sites have no element, they are the beads of a coarse-grained model.
        if 2 * virtual.sum() <= pool.sum() and (kept & ~virtual).any():
            if sites := int((kept & virtual).sum()):
                notes.append(f"left out {sites:,} virtual sites.")
            kept, pool = kept & ~virtual, pool & ~virtual
    if kept.sum() > MAX_KEPT_ATOMS:
        raise InputError(
            f"{name}: {kept.sum():,} atoms are more than the limit of {MAX_KEPT_ATOMS:,}; use --select"
        )
    indices = np.flatnonzero(pool)
    if len(bad := indices[~np.isfinite(xyz[indices]).all(1)]):
        raise InputError(f"{name}: frame 0, atom {bad[0]} ({atoms[bad[0]]}) is NaN or infinite")
    atoms, xyz, kept = [atoms[k] for k in indices], xyz[indices].astype(np.float64), kept[pool]
    bonds = _renumber(bonds, pool)
    typical = float(np.median(lengths(bonds, xyz, box))) if len(bonds) else 0.0
    if typical > 0.7:
        warn(f"{name}: its bonds are {typical:.2g} nm long; check that it is in nm and matches the topology")
    elif not as_is:
        bonds, guessed = complete_bonds(atoms, [symbol_of(atom) for atom in atoms], bonds, xyz, box)
        if guessed:
            notes.append(f"guessed {guessed:,} bonds that the topology lacks, from the first frame.")
    links = np.concatenate([bonds, chain_links(atoms, bonds, xyz, box)])
    labels = molecule_labels(len(atoms), links)
    needed = np.isin(labels, labels[kept])
    return Molecule(
        topology if as_is else _subset([atoms[k] for k in np.flatnonzero(kept)], _renumber(bonds, kept)),
        indices[needed],
        np.flatnonzero(kept[needed]),
        Unwrapper(int(needed.sum()), _renumber(links, needed)),
        _renumber(bonds, kept),
        max(0.45, 3 * typical),
        notes,
    )


def match_atoms(name: str, topology: mdtraj.Topology, owner: str, expected: mdtraj.Topology) -> None:
    """The same elements in the same order. Names may differ, as they do between force fields."""
    if topology.n_atoms != expected.n_atoms:
        raise InputError(f"{name} has {topology.n_atoms:,} kept atoms, but {owner} has {expected.n_atoms:,}")
    if topology is not expected:
        for ours, theirs in zip(topology.atoms, expected.atoms):
            if ours.element.atomic_number != theirs.element.atomic_number and ours.name != theirs.name:
                raise InputError(f"{name}: kept atom {ours.index} is {ours}, but in {owner} it is {theirs}")
