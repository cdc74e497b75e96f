"""Holds a topology's bonds to the geometry of a frame, and makes molecules whole across a periodic box."""

import copy
import itertools

import mdtraj
import numpy as np
from mdtraj.core.topology import Atom
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ..._chemistry import CENTRES, is_amino_acid, molecule_labels, symbol_of
from ..._common.errors import warn

NEIGHBOUR_CELLS = np.array(sorted(itertools.product((0, -1, 1), repeat=3), key=np.count_nonzero))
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
# Element -> a length in nm below its shortest bond, and above the usual ones of C, B, S or F.
_TWO_LETTERS = {"Cl": 0.165, "Br": 0.175, "Se": 0.186, "Si": 0.155, "Fe": 0.16}
_LONGEST_OF_THOSE = 0.25
_STRETCH = 0.04  # nm beyond the sum of the radii
_BROKEN = 0.4  # nm; a backbone link this long is a chain's end
_DENIED = 0.06  # nm beyond that sum, from which a bond is none
SHORTEST_SPLIT = 1.0  # nm; no box is so small that it would stretch a bond less
_BEADS = 0.2  # nm; sites that are typically further apart are no atoms
_BEAD_SPACING = 0.8  # nm between neighbouring residues of a trace
_BACKBONE_LINKS = ({"C", "N"}, {"O3'", "P"})
Frame = tuple[np.ndarray, np.ndarray | None]  # coordinates, and the box
_SHORTEST_BOND = 0.05  # nm
_LONGEST_BOND = 0.7  # nm, even between beads
_FACTOR = 1.4  # by which bonds to hydrogen may differ from their usual length; Bohr radii give 1.9
_HYDROGENS = 0.1  # the share of the bonds that makes a model one of atoms


def nearest_shift(vectors: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Return the lattice translations that make the vectors [n, k, 3] shortest, in any shape of box."""
    first = -np.rint(vectors @ np.linalg.inv(boxes)) @ boxes
    best, shortest = first, np.full(vectors.shape[:2], np.inf)
    for cell in NEIGHBOUR_CELLS:
        shift = first + (cell @ boxes)[:, None]
        length = np.square(vectors + shift).sum(2)
        best = np.where((length < shortest)[..., None], shift, best)
        shortest = np.minimum(shortest, length)
    return best


def parents_in(size: int, links: np.ndarray) -> np.ndarray:
    """Return each node's parent in a spanning forest. A tree's root is its lowest node, and has itself."""
    roots = np.unique(molecule_labels(size, links), return_index=True)[1]
    # One search from an extra node, joined to every root, spans them all.
    joined = np.concatenate([links, np.column_stack([np.full(len(roots), size), roots])])
    graph = sparse.csr_matrix((np.ones(len(joined)), tuple(joined.T)), (size + 1, size + 1))
    parents = csgraph.breadth_first_order(graph, size, directed=False)[1][:size]
    parents[roots] = roots
    return parents


def summed_to_roots(values: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum values [n, nodes, 3] along the way to each node's root. Returns the sums and the roots."""
    ancestors = parents
    while (ancestors != ancestors[ancestors]).any():  # the reach doubles in every round
        values = values + values[:, ancestors]
        ancestors = ancestors[ancestors]
    return values, ancestors


class Unwrapper:
    """Makes molecules whole by box vectors only, so that frames that need nothing stay as they are."""

    def __init__(self, n_atoms: int, links: np.ndarray) -> None:
        self.molecule = molecule_labels(n_atoms, links)
        self._parents = parents_in(n_atoms, links)

    def __call__(self, frames: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Return the frames with whole molecules: `frames` itself if none is split."""
        bonds, inverse = frames.take(self._parents, 1) - frames, np.linalg.inv(boxes)
        if np.abs(bonds).max() * np.abs(inverse).sum(1).max() < 0.5:  # none can span half a cell
            return frames
        cells = np.rint(bonds @ inverse)
        crossing = np.nonzero(cells.any(2))
        joined = bonds[crossing] - np.einsum("kc,kcx->kx", cells[crossing], boxes[crossing[0]])
        is_shorter = np.linalg.norm(joined, axis=1) < np.linalg.norm(bonds[crossing], axis=1)
        if not is_shorter.any():
            return frames
        cells[crossing] *= is_shorter[:, None]
        return (frames + summed_to_roots(cells, self._parents)[0] @ boxes).astype(frames.dtype)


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


def _spacing(xyz: np.ndarray) -> float:
    """Return the median distance from a site to the nearest other, or NaN if there is no other."""
    some = xyz[:: 1 + len(xyz) // 2000]
    return float(np.median(cKDTree(xyz).query(some, 2)[0][:, 1])) if len(xyz) > 1 else np.nan


def are_beads(xyz: np.ndarray) -> bool:
    return _spacing(xyz) > _BEADS


def _covalent_lengths(symbols: list[str], pairs: np.ndarray) -> np.ndarray:
    """Sum the covalent radii of each pair. A metal or an unknown element gives NaN."""
    return np.array([COVALENT.get(symbol, (np.nan,))[0] for symbol in symbols])[pairs].sum(1)


def with_true_elements(atoms: list[Atom], xyz: np.ndarray, box: np.ndarray | None) -> list[Atom]:
    """Mend the elements that were guessed from a name's first letter, as they are for a GRO file.

    CL may be a chlorine, or a carbon as in some caps. The distance to its nearest neighbour tells which.
    """
    spelled = ((k, atom.name[:2].title()) for k, atom in enumerate(atoms))
    doubtful = [(k, name) for k, name in spelled if name in _TWO_LETTERS and symbol_of(atoms[k]) == name[0]]
    if not doubtful or are_beads(xyz):
        return atoms
    atoms, close = atoms.copy(), _close_pairs(xyz, box, _LONGEST_OF_THOSE)
    nearest = np.full(len(atoms), np.inf)
    np.minimum.at(nearest, close.ravel(), lengths(close, xyz, box).repeat(2))
    for k, symbol in doubtful:
        if _TWO_LETTERS[symbol] < nearest[k] < np.inf:
            atoms[k] = copy.copy(atoms[k])  # the topology may be the user's own
            atoms[k].element = mdtraj.element.get_by_symbol(symbol)
    return atoms


def correct_bonds(
    atoms: list[Atom], known: np.ndarray, xyz: np.ndarray, box: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """Drop false bonds, add missing ones, and note it. A very long one stays if the box may have split it."""
    symbols = [symbol_of(atom) for atom in atoms]
    known = np.unique(np.sort(known, axis=1), axis=0)
    hydrogens = np.isin(symbols, ("H", "D"))[known].sum(1)
    rigid = (hydrogens == 2) & np.array([atoms[a].residue.n_atoms > 2 for a in known[:, 0]], bool)
    known, hydrogens = known[~rigid], hydrogens[~rigid]  # a rigid water's constraint is no bond
    length = lengths(known, xyz, box)
    ends = ((atoms[a], atoms[b]) for a, b in known)
    is_link = [a.residue is not b.residue and {a.name, b.name} in _BACKBONE_LINKS for a, b in ends]
    between_chains = (length >= _BROKEN) & np.array(is_link, bool)
    stretched = (length > _covalent_lengths(symbols, known) + _DENIED) & (not are_beads(xyz))
    piece = molecule_labels(len(atoms), known[~stretched])[known]
    is_no_split = (length < SHORTEST_SPLIT) | (piece[:, 0] == piece[:, 1])
    denied = between_chains | (stretched & ((hydrogens > 0) | is_no_split))
    bonds = _completed(atoms, symbols, known[~denied], xyz, box)
    loose = ~np.isin(known, bonds).all(1) & (hydrogens > 0) & (length >= _BROKEN)
    bonds = np.unique(np.concatenate([bonds, known[denied & loose]]), axis=0)
    done = []
    if len(dropped := known[denied & ~loose]):
        shown = zip(dropped[:3], lengths(dropped[:3], xyz, box))
        examples = "; ".join(f"{atoms[a]} to {atoms[b]}, {length:.2g} nm" for (a, b), length in shown)
        done.append(f"dropped {len(dropped):,} of the topology's bonds, which the frames deny ({examples})")
    if guessed := len(bonds) - len(known) + len(dropped):
        done.append(f"guessed {guessed:,} bonds that the topology lacks, from the distances")
    if done:
        notes.append(", and ".join(done) + ".")
    return bonds


def _completed(
    atoms: list[Atom], symbols: list[str], known: np.ndarray, xyz: np.ndarray, box: np.ndarray | None
) -> np.ndarray:
    """Join atoms within bonding distance, closest first, while both have a free valence."""
    bonds = set(map(tuple, known.tolist()))
    radius, most = np.array([COVALENT.get(symbol, (0.0, 0)) for symbol in symbols]).T
    free = most - np.bincount(known.ravel(), minlength=len(atoms))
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
    return np.array(sorted(bonds), int).reshape(-1, 2)


def chain_links(atoms: list[Atom], bonds: np.ndarray, xyz: np.ndarray, box: np.ndarray | None) -> np.ndarray:
    """Link unbonded neighbours along a chain, as in a Cα trace, to hold it together across the box."""
    labels = molecule_labels(len(atoms), bonds)
    centres = [k for k, atom in enumerate(atoms) if atom.name in CENTRES]
    beside = [(k, k + 1) for k in np.flatnonzero(labels[1:] != labels[:-1]).tolist()]
    along = [(a, b) for a, b in zip(centres, centres[1:]) if labels[a] != labels[b] and b > a + 1]
    pairs = np.array([(a, b) for a, b in beside + along if _are_neighbours(atoms[a], atoms[b])], int)
    pairs = pairs.reshape(-1, 2)
    return pairs[lengths(pairs, xyz, box) < _BEAD_SPACING]


def _are_neighbours(first: Atom, second: Atom) -> bool:
    a, b = first.residue, second.residue
    follows = first.name == second.name and a.chain is b.chain and b.resSeq == a.resSeq + 1
    return a is b or (follows and is_amino_acid(a) and is_amino_acid(b))


def check_scale(name: str, atoms: list[Atom], bonds: np.ndarray, frame: Frame) -> bool:
    """Warn, and return False, if the coordinates seem to be in another unit than their format says."""
    if len(bonds):
        found, symbols = lengths(bonds, *frame), [symbol_of(atom) for atom in atoms]
        typical = float(np.median(found))
        odd = not _SHORTEST_BOND <= typical <= _LONGEST_BOND
        if (np.array(symbols)[bonds] == "H").any(1).mean() > _HYDROGENS:
            ratios = found / _covalent_lengths(symbols, bonds)
            ratios = ratios[np.isfinite(ratios)]
            odd |= len(ratios) > 5 and not 1 / _FACTOR < np.median(ratios) < _FACTOR
        problem = f"its bonds are {typical:.2g} nm long"
    else:
        gap = _spacing(frame[0])
        joined = any(atom.residue.n_atoms > 1 or is_amino_acid(atom.residue) for atom in atoms)
        odd = 0 < gap < _SHORTEST_BOND or (joined and gap > _LONGEST_BOND)
        problem = f"its atoms are {gap:.2g} nm from their nearest neighbours"
    if odd:
        advice = "check that it is in nm, or its format's own unit, and matches the topology"
        warn(f"{problem}; {advice}", file=name)
    return not odd


def sound_lengths(bonds: np.ndarray, frame: Frame, fits: bool) -> tuple[float, float]:
    """Return the range of sound bond lengths, which is open once the scale has been warned of."""
    if not (fits and len(bonds)):
        return 0.0, np.inf
    found = lengths(bonds, *frame)
    return min(_SHORTEST_BOND, float(found.min()) / 2), max(0.45, 3 * float(np.median(found)))
