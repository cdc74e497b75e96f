"""Completes a topology's bonds from the geometry of one frame."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from .whole import NEIGHBOUR_CELLS, molecule_labels, nearest_shift

if TYPE_CHECKING:
    from mdtraj.core.topology import Atom

# Element -> (covalent radius in nm, most bonds). Metals are absent: their contacts are not guessed.
COVALENT = {
    "H": (0.031, 1),
    "D": (0.031, 1),
    "B": (0.084, 4),
    "C": (0.076, 4),
    "N": (0.071, 4),
    "O": (0.066, 2),
    "F": (0.057, 1),
    "Si": (0.111, 4),
    "P": (0.107, 5),
    "S": (0.105, 6),
    "Cl": (0.102, 1),
    "Se": (0.120, 4),
    "Br": (0.120, 1),
    "I": (0.139, 1),
}
_STRETCH = 0.04  # nm beyond the sum of the radii
_BROKEN = 0.4  # nm; a backbone link this long is a chain's end
_LOOSE_HYDROGEN = 0.2  # nm; no hydrogen is bonded from this far
_BEAD_SPACING = 0.8  # nm between neighbouring residues of a trace
_BACKBONE_LINKS = ({"C", "N"}, {"O3'", "P"})


def lengths(pairs: np.ndarray, xyz: np.ndarray, box: np.ndarray | None) -> np.ndarray:
    vectors = xyz[pairs[:, 0]] - xyz[pairs[:, 1]]
    if box is not None:
        vectors = vectors + nearest_shift(vectors[None], box[None])[0]
    return np.linalg.norm(vectors, axis=1)


def _close_pairs(xyz: np.ndarray, box: np.ndarray | None, reach: float) -> np.ndarray:
    if box is None:
        return cKDTree(xyz).query_pairs(reach, output_type="ndarray")
    inverse = np.linalg.inv(box)
    fractions, margin = xyz @ inverse % 1, reach * np.linalg.norm(inverse, axis=0)
    near = [np.flatnonzero((np.abs(fractions + c - 0.5) <= 0.5 + margin).all(1)) for c in NEIGHBOUR_CELLS]
    images = np.concatenate([fractions[atoms] + c for atoms, c in zip(near, NEIGHBOUR_CELLS)]) @ box
    pairs = np.concatenate(near)[cKDTree(images).query_pairs(reach, output_type="ndarray")]
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)


def _credible(atoms: "list[Atom]", symbols: list[str], pair: tuple[int, int], length: float) -> bool:
    """False for a rigid model's H-H constraint, and for what a template drew to a far hydrogen or chain."""
    a, b = atoms[pair[0]], atoms[pair[1]]
    if symbols[pair[0]] == symbols[pair[1]] == "H" and a.residue.n_atoms > 2:
        return False
    if "H" in (symbols[pair[0]], symbols[pair[1]]) and length > _LOOSE_HYDROGEN:
        return False
    return length < _BROKEN or a.residue is b.residue or {a.name, b.name} not in _BACKBONE_LINKS


def complete_bonds(
    atoms: "list[Atom]", symbols: list[str], known: np.ndarray, xyz: np.ndarray, box: np.ndarray | None
) -> tuple[np.ndarray, int]:
    """All bonds [B, 2], and how many were guessed.

    Atoms within bonding distance are joined, closest first, while both have a free valence.
    """
    pairs = [(min(pair), max(pair)) for pair in known.tolist()]
    bonds = {p for p, length in zip(pairs, lengths(known, xyz, box)) if _credible(atoms, symbols, p, length)}
    given = len(bonds)
    radius, most = np.array([COVALENT.get(symbol, (0.0, 0)) for symbol in symbols]).T
    free = most - np.bincount(np.array(list(bonds), int).ravel(), minlength=len(atoms))
    open_atoms = np.flatnonzero(free > 0)
    # Coordinates that are all zero, or far too dense, say nothing about bonds.
    if len(open_atoms) > 1 and len(np.unique(np.round(xyz / 0.05), axis=0)) > len(xyz) / 2:
        close = open_atoms[_close_pairs(xyz[open_atoms], box, 2 * radius.max() + _STRETCH)]
        excess = lengths(close, xyz, box) - radius[close].sum(1)
        for a, b in close[np.argsort(excess, kind="stable")[: (excess < _STRETCH).sum()]].tolist():
            hydrogens = most[a] == most[b] == 1 and atoms[a].residue.n_atoms > 2
            if free[a] > 0 and free[b] > 0 and not hydrogens and (a, b) not in bonds:
                bonds.add((a, b))
                free[[a, b]] -= 1
    return np.array(sorted(bonds), int).reshape(-1, 2), len(bonds) - given


def chain_links(
    atoms: "list[Atom]", bonds: np.ndarray, xyz: np.ndarray, box: np.ndarray | None
) -> np.ndarray:
    """Unbonded neighbours along a chain, as in a Cα trace. They hold it together across the box."""
    labels = molecule_labels(len(atoms), bonds)
    pairs = np.array(
        [
            (k, k + 1)
            for k in np.flatnonzero(labels[1:] != labels[:-1]).tolist()
            for a, b in [(atoms[k].residue, atoms[k + 1].residue)]
            if a is b or (a.is_protein and b.is_protein and a.chain is b.chain and b.resSeq == a.resSeq + 1)
        ],
        int,
    ).reshape(-1, 2)
    traced = np.array(
        [atoms[a].residue is atoms[b].residue or atoms[a].name == atoms[b].name for a, b in pairs]
    )
    return pairs[traced.astype(bool) & (lengths(pairs, xyz, box) < _BEAD_SPACING)]
