"""Which atoms a selection means, and whether they are another topology's, its frames', or a whole system's.

mdtraj's `protein` and `nucleic` know only some residue names, so selections overrule them.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import mdtraj
import networkx as nx
import numpy as np
from mdtraj.core.selection import parse_selection
from mdtraj.core.topology import Atom, Residue
from scipy.spatial import cKDTree

from ..._chemistry import (
    bonds_of,
    is_amino_acid,
    is_nucleotide,
    lipids_of,
    occurrences,
    pairs_within,
    solute_of,
    symbol_of,
    topology_of,
)
from ..._common.errors import InputError, warn
from ..._data import FrameSpec, InputAtoms
from ..md_formats import load_topology, real_box
from ..sources import TopologyLike, listing
from .bonds import SHORTEST_SPLIT, lengths

_CLASS = re.compile(r"\b(?:is_)?(?:protein|backbone|sidechain|nucleic)\b")
_LINKED = 0.2  # nm between the atoms that join two residues
_BACKBONE = ("C", "CA", "N", "O")
_BONDED = (0.085, 0.19)  # nm to an atom's nearest neighbour
_TO_HYDROGEN = 0.115  # nm; no two carbons are this near, nor a carbon and a heavier atom but in CO or CN
_PAST_HYDROGEN = 0.127  # nm; no hydrogen is this far from the C, N or O that holds it
_CARBONYL, _CARBON_HYDROGEN = 0.123, 0.109  # nm
_SURE = 4.5  # standard deviations
FAR_TOO_LONG = 0.22  # nm, for a bond of a template
_DENIED_SHARE = 0.1


class _Overruled:
    """An atom or residue as a selection sees it, with some attributes overruled."""

    def __init__(self, original: Atom | Residue, **overruled: object) -> None:
        self._original = original
        vars(self).update(overruled)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


def selected(
    name: str,
    topology: mdtraj.Topology,
    select: str,
    xyz: np.ndarray,
    box: np.ndarray | None,
    option: str = "--select",
) -> np.ndarray:
    """Tell whether each atom is selected."""
    atoms = _classified(topology, xyz, box) if _CLASS.search(select) else topology.atoms
    mask = np.zeros(topology.n_atoms, bool)
    try:
        is_kept = parse_selection(select).expr
        for atom in atoms:
            mask[atom.index] = bool(is_kept(atom))
    except Exception as error:
        raise InputError(
            f"{option}: can't understand {select!r}; expected mdtraj's language, as in 'name CA'"
        ) from error
    if not mask.any():
        raise InputError(f"{name}: {option} {select!r} matches none of its {topology.n_atoms:,} atoms")
    return mask


def selected_among(atoms: InputAtoms, select: str, option: str) -> np.ndarray:
    """Tell whether each atom of the input is selected."""
    if not isinstance(select, str):
        raise InputError(
            f"{option} must be a selection in mdtraj's language, as in 'name CA'; got {select!r}"
        )
    return selected(atoms.name, atoms.topology, select, atoms.xyz, real_box(atoms.box), option)


def _classified(topology: mdtraj.Topology, xyz: np.ndarray, box: np.ndarray | None) -> Iterator[_Overruled]:
    amino_acids = _chain_residues(topology, is_amino_acid, ("C", "CA", "N"), xyz, box)
    nucleotides = _chain_residues(topology, is_nucleotide, ("O3'", "C4'", "P"), xyz, box)
    for residue in topology.residues:
        is_protein = residue.name in amino_acids
        seen = _Overruled(residue, is_protein=is_protein, is_nucleic=residue.name in nucleotides)
        for atom in residue.atoms:
            yield _Overruled(
                atom,
                residue=seen,
                is_backbone=is_protein and atom.name in _BACKBONE,
                is_sidechain=is_protein and atom.name not in (*_BACKBONE, "HA", "H"),
            )


def _chain_residues(
    topology: mdtraj.Topology,
    is_known: Callable[[Residue], bool],
    backbone: tuple[str, str, str],
    xyz: np.ndarray,
    box: np.ndarray | None,
) -> set[str]:
    """Name the known residues, and those with a `backbone` that is joined to a neighbour's.

    Its first atom joins the last of the next residue.
    """
    residues = list(topology.residues)
    names = {residue.name for residue in residues if is_known(residue)}
    atoms = [{atom.name: atom.index for atom in r.atoms} if r.n_atoms > 1 else {} for r in residues]
    ahead, _, behind = backbone
    for k in range(len(residues) - 1):
        if ahead in atoms[k] and behind in atoms[k + 1]:
            link = np.array([[atoms[k][ahead], atoms[k + 1][behind]]])
            with_backbone = [n for n in (k, k + 1) if set(backbone) <= set(atoms[n])]
            unknown = {residues[n].name for n in with_backbone} - names
            if unknown and lengths(link, xyz, box)[0] < _LINKED:
                names |= unknown
    return names


def warn_if_cut(name: str, select: str, atoms: list[Atom], kept: np.ndarray, bonds: np.ndarray) -> None:
    """Warn if a word such as `protein` passes over an unusual residue in the middle of a chain."""
    if not _CLASS.search(select):
        return
    residues = {atom.residue.index: atom.residue for atom in atoms}
    ends = np.array([atom.residue.index for atom in atoms])
    shown, links = set(ends[kept].tolist()), ends[bonds]
    links = links[links[:, 0] != links[:, 1]].tolist()
    known = shown | {k for k, residue in residues.items() if is_amino_acid(residue) or is_nucleotide(residue)}
    unknown = nx.empty_graph([k for k in residues if k not in known])
    unknown.add_edges_from((a, b) for a, b in links if a in unknown and b in unknown)
    whole, cut = nx.Graph(links), []
    for group in nx.connected_components(unknown):
        if len(shown.intersection(nx.node_boundary(whole, group))) >= 2:
            cut += [residues[k] for k in sorted(group)]
    if cut:
        more = " or ".join(f"resname {each!r}" for each in dict.fromkeys(residue.name for residue in cut))
        warn(
            f"--select {select!r} cuts {listing(cut)} out of a chain; "
            f'to keep the chain whole, give --select "{select} or {more}"',
            file=name,
        )


def atom_order(name: str, topology: mdtraj.Topology, owner: str, expected: mdtraj.Topology) -> np.ndarray:
    """Find, for each atom of `expected`, its number in `topology`.

    Atoms go by their residue and name. Where names differ, as they do between force fields, they go by their
    element and order, and hydrogens by the atom that holds them.
    """
    if topology.n_atoms != expected.n_atoms:
        raise InputError(f"{name} has {topology.n_atoms:,} kept atoms, but {owner} has {expected.n_atoms:,}")
    if topology is expected:
        return np.arange(topology.n_atoms)
    if (order := _by_name(topology, expected)) is not None:
        return order
    for ours, theirs in zip(topology.atoms, expected.atoms):
        if symbol_of(ours) != symbol_of(theirs) and ours.name != theirs.name:
            raise InputError(f"{name}: kept atom {ours.index} is {ours}, but in {owner} it is {theirs}")
    return np.arange(topology.n_atoms)


def require_same_atoms(name: str, topology: mdtraj.Topology, owner: str, expected: mdtraj.Topology) -> None:
    order = atom_order(name, topology, owner, expected)
    if len(moved := np.flatnonzero(order != np.arange(len(order)))):
        ours, theirs = topology.atom(moved[0]), expected.atom(moved[0])
        raise InputError(f"{name}: has its atoms in another order, with {ours} where {owner} has {theirs}")


def atoms_named_as(model: mdtraj.Topology, topology: mdtraj.Topology) -> np.ndarray | None:
    """Tell whether each atom is one of the model's, by name and residue. None if some are missing."""

    def labels(atoms: Iterable[Atom]) -> list[tuple[Hashable, int]]:
        return occurrences((atom.residue.name, int(atom.residue.resSeq), atom.name) for atom in atoms)

    wanted = set(labels(model.atoms))
    kept = np.array([label in wanted for label in labels(topology.atoms)])
    return kept if kept.sum() == model.n_atoms else None


def _places(ours: Iterable[Hashable], theirs: Iterable[Hashable]) -> list[int] | None:
    """Find each of `theirs` among `ours`, or return None unless both hold the same."""
    place, wanted = {key: k for k, key in enumerate(occurrences(ours))}, occurrences(theirs)
    return [place[key] for key in wanted] if set(wanted) == set(place) else None


def _by_name(topology: mdtraj.Topology, expected: mdtraj.Topology) -> np.ndarray | None:
    if (residues := _paired_residues(list(topology.residues), list(expected.residues))) is None:
        return None
    both = (topology, expected)
    holders = [{a.index: b.name for bond in top.bonds for a, b in (bond, bond[::-1])} for top in both]
    order = np.zeros(expected.n_atoms, int)
    for ours, theirs in residues:
        sides = list(ours.atoms), list(theirs.atoms)
        places = _places(*([atom.name for atom in side] for side in sides))
        if places is None:
            shared = {atom.name for atom in sides[0]} & {atom.name for atom in sides[1]}
            places = _places(*(_roles(side, shared, held) for side, held in zip(sides, holders)))
        if places is None:
            return None
        order[[atom.index for atom in sides[1]]] = [sides[0][k].index for k in places]
    return order


def _paired_residues(ours: list[Residue], theirs: list[Residue]) -> list[tuple[Residue, Residue]] | None:
    """Pair them in order, unless names or numbers show that whole molecules have changed places."""
    if len(ours) != len(theirs):
        return None
    places = None
    if [residue.name for residue in ours] != [residue.name for residue in theirs]:
        places = _places(map(str, ours), map(str, theirs))
        places = places or _places((r.name for r in ours), (r.name for r in theirs))
    return [(ours[k], residue) for k, residue in zip(places or range(len(ours)), theirs)]


def _roles(atoms: list[Atom], shared: set[str], holders: dict[int, str]) -> list[tuple[str, str]]:
    """Return each atom's element, with its name or its holder's if the other residue has that name too."""
    roles = []
    for atom in atoms:
        name = holders.get(atom.index, "") if symbol_of(atom) == "H" else atom.name
        roles.append((symbol_of(atom), name if name in shared else ""))
    return roles


def check_atom_order(
    name: str, atoms: Sequence[Atom], bonds: np.ndarray, xyz: np.ndarray, box: np.ndarray | None
) -> None:
    """Refuse a frame that is a sound molecule, but not with its atoms in this order."""
    if len(atoms) < 4:
        return
    distances, neighbours = (found[:, 1:] for found in cKDTree(xyz).query(xyz, 3))
    if np.mean((distances[:, 0] > _BONDED[0]) & (distances[:, 0] < _BONDED[1])) < 0.9:
        return
    symbols = np.array([symbol_of(atom) for atom in atoms])
    sign = _misplaced_element(atoms, symbols, distances, neighbours)
    if sign := sign or _broken_templates(atoms, symbols, bonds, lengths(bonds, xyz, box)):
        raise InputError(
            f"{name}: its atoms are in another order than its topology's ({sign}); "
            "give the topology that this file was written with. Each input can have a --top of its own"
        )


def _misplaced_element(
    atoms: Sequence[Atom], symbols: np.ndarray, distances: np.ndarray, neighbours: np.ndarray
) -> str | None:
    """Describe an exchange of places: a hydrogen has two bonds, and a heavy atom a hydrogen's."""
    is_heavy = np.isin(symbols, ("C", "N", "O", "S", "P"))
    slack = _SURE * _scatter(distances[(symbols == "H") & (symbols[neighbours[:, 0]] == "C"), 0])
    is_short = distances[:, 0] < min(_TO_HYDROGEN, _CARBONYL - slack)
    as_hydrogen = is_short & (distances[:, 1] > _BONDED[0] + distances[:, 0] / 2)
    too_near = is_heavy & is_heavy[neighbours[:, 0]] & as_hydrogen
    is_inner = (distances[:, 1] < _PAST_HYDROGEN + 0.03) & (distances[:, 1] > _PAST_HYDROGEN)
    is_inner &= distances[:, 0] > _TO_HYDROGEN  # else it is the hydrogen of a tight salt bridge
    has_short_bond = ~np.isin(symbols[neighbours[:, 0]], ("S", "P", "Si", "Se", "B"))
    is_far = has_short_bond & (distances[:, 0] > max(_TO_HYDROGEN, _CARBON_HYDROGEN + slack))
    held_twice = (distances[:, 1] < _TO_HYDROGEN) | (is_inner & is_heavy[neighbours].all(1))
    too_bound = (symbols == "H") & (held_twice | is_far)
    if not (too_near.any() and too_bound.any()):
        return None
    return f"{atoms[too_near.argmax()]} lies where a hydrogen would, and {atoms[too_bound.argmax()]} doesn't"


def _scatter(lengths: np.ndarray) -> float:
    """Estimate their standard deviation by the median: bonds vibrate, and files round them."""
    return 1.48 * float(np.median(np.abs(lengths - np.median(lengths)))) if len(lengths) else 0.0


def _broken_templates(
    atoms: Sequence[Atom], symbols: np.ndarray, bonds: np.ndarray, length: np.ndarray
) -> str | None:
    """Describe a bond that a change of order has stretched. A box would stretch it far more."""
    standard = np.array([is_amino_acid(atom.residue) or is_nucleotide(atom.residue) for atom in atoms])
    templated = (standard & (symbols != "H"))[bonds].all(1)
    stretched = templated & (length > FAR_TOO_LONG)
    broken = stretched & (length < SHORTEST_SPLIT)
    are_few_broken = broken.sum() < max(3, _DENIED_SHARE * templated.sum())
    if are_few_broken and stretched.sum() <= max(10, 0.7 * templated.sum()):
        return None
    a, b = bonds[stretched.argmax()]
    return f"{atoms[a]} and {atoms[b]} should be bonded, but are {length[stretched.argmax()]:.2g} nm apart"


def numbers_in_system(spec: FrameSpec, top: TopologyLike) -> np.ndarray:
    """Find, for each atom of the model, its number from 0 in a whole simulated system."""
    model, system = spec.topology, load_topology(top)
    assert model is not None
    name = "the topology" if isinstance(top, mdtraj.Topology | mdtraj.Trajectory) else str(top)
    for kept in _readings(name, spec, system):
        if kept.sum() == model.n_atoms:
            numbers = np.flatnonzero(kept)
            subset = topology_of([system.atom(k) for k in numbers], pairs_within(bonds_of(system), kept))
            return numbers[atom_order(name, subset, "the model", model)]
    raise InputError(
        f"{name}: the model's {model.n_atoms:,} atoms can't be found among its {system.n_atoms:,}, by their "
        "names or by the model's selection; give the structure of the system that the model is of"
    )


def _readings(name: str, spec: FrameSpec, system: mdtraj.Topology) -> Iterator[np.ndarray]:
    """Yield ways to choose the model's atoms, the likeliest first."""
    assert spec.topology is not None
    if (named := atoms_named_as(spec.topology, system)) is not None:
        yield named
    is_real = np.array([symbol_of(atom) != "VS" for atom in system.atoms])
    if spec.selection is not None:
        with suppress(InputError):
            yield selected(name, system, spec.selection, np.zeros((system.n_atoms, 3)), None) & is_real
    yield solute_of(system) & is_real
    yield solute_of(system) & is_real & ~lipids_of(system)
    yield np.ones(system.n_atoms, bool)
