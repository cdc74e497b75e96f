"""Noticing coordinates that are in another unit than their format says."""

from typing import TYPE_CHECKING

import numpy as np

from ..._chemistry import is_amino_acid
from .bonds import covalent_lengths, lengths, spacing

if TYPE_CHECKING:
    from mdtraj.core.topology import Atom

SHORTEST_BOND = 0.05  # nm
_LONGEST_BOND = 0.7  # nm, even between beads
_FACTOR = 1.4  # by which bonds to hydrogen may differ from their usual length; Bohr radii give 1.9
_HYDROGENS = 0.1  # the share of the bonds that makes a model one of atoms


def wrong_scale(
    atoms: "list[Atom]", symbols: list[str], bonds: np.ndarray, xyz: np.ndarray, box: np.ndarray | None
) -> str | None:
    """What is amiss, if anything."""
    if not len(bonds):
        gap = spacing(xyz)
        joined = any(atom.residue.n_atoms > 1 or is_amino_acid(atom.residue) for atom in atoms)
        odd = 0 < gap < SHORTEST_BOND or (joined and gap > _LONGEST_BOND)
        return f"its atoms are {gap:.2g} nm from their nearest neighbours" if odd else None
    found = lengths(bonds, xyz, box)
    typical, to_hydrogen = float(np.median(found)), (np.array(symbols)[bonds] == "H").any(1)
    odd = not SHORTEST_BOND <= typical <= _LONGEST_BOND
    if to_hydrogen.mean() > _HYDROGENS:
        ratios = found / covalent_lengths(symbols, bonds)
        ratios = ratios[np.isfinite(ratios)]
        odd |= len(ratios) > 5 and not 1 / _FACTOR < np.median(ratios) < _FACTOR
    return f"its bonds are {typical:.2g} nm long" if odd else None
