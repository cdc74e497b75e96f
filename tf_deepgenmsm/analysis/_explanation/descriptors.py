"""The named quantities by which states are told apart. They need not be the features that χ sees."""

import itertools
from dataclasses import dataclass, replace

import mdtraj
import numpy as np
from scipy.spatial import cKDTree

from ..._chemistry import (
    Ligand,
    Sites,
    group_classes,
    heavy_atoms,
    like_torsions,
    named_torsions,
    residue_names,
)
from ..._data import Focus, FrameSpec

_NEIGHBOURS = 2  # residues this near along a chain are always in touch
_MOST_PAIRS = 600  # of residues
_TOUCH = 1.2  # nm between the centres of two residues; in a large system, others are no candidates
_SEARCHED_FRAMES = 400
_FEW_ATOMS = 30
_DISTANCES_AT_ONCE = 2**23
_MOST_ALIKE = 64  # pairs of residues in one set
_BESIDE = 0.3  # nm beyond its reach, within which a residue says something of a ligand
_MOST_TOUCHED = 60  # residues of a receptor


@dataclass(frozen=True)
class Descriptor:
    """`circle` is the (low, high) of one that is periodic. `parts` are its residues, or its column."""

    name: str
    unit: str
    parts: tuple[int, ...]
    circle: tuple[float, float] | None = None
    atoms: tuple[int, ...] = ()  # of a torsion
    labels: tuple[int, ...] = ()  # of a categorical column, whose values are places in this list
    ceiling: float = np.inf  # values above it are all alike, so no range ends there


@dataclass(frozen=True, eq=False)
class Descriptors:
    """`values` is [frames, descriptors]. `parts` names the residues, or the columns."""

    each: list[Descriptor]
    values: np.ndarray
    parts: list[str]


def wrapped(values: np.ndarray, circle: tuple[float, float]) -> np.ndarray:
    return (values - circle[0]) % (circle[1] - circle[0]) + circle[0]


def descriptors_of(frames: np.ndarray, spec: FrameSpec, focus: Focus, states: np.ndarray) -> Descriptors:
    """Measure a molecule's torsions and distances, or else the columns. `states` are those of the frames."""
    if spec.topology is not None:
        return _of_molecule(frames, spec.topology, focus)
    names, values = list(spec.columns or [f"column {k}" for k in range(spec.shape[0])]), frames.copy()
    each = [Descriptor(name, "", (k,), spec.periodic.get(k)) for k, name in enumerate(names)]
    for k, circle in spec.periodic.items():
        values[:, k] = wrapped(values[:, k], circle)
    for k in spec.categories:
        labels, values[:, k] = _by_state(values[:, k], states)
        each[k] = replace(each[k], labels=labels)
    return Descriptors(each, values, names)


def _by_state(values: np.ndarray, states: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """Labels by their usual states, so that each state's make a range; and each frame's place there."""
    labels, label = np.unique(values, return_inverse=True)
    counts = np.zeros((len(labels), states.max() + 1))
    np.add.at(counts, (label, states), 1)
    order = np.argsort(counts.argmax(1), kind="stable")
    return tuple(map(int, labels[order])), np.argsort(order)[label]


_Measurements = list[tuple[Descriptor, np.ndarray]]


def _of_molecule(frames: np.ndarray, topology: mdtraj.Topology, focus: Focus) -> Descriptors:
    molecule, found = mdtraj.Trajectory(frames, topology), _Measurements()
    if focus.ligand is None or focus.atoms is not None:
        found = _torsions(molecule, focus) + _contacts(molecule, focus) or _atom_distances(molecule, focus)
    if focus.ligand is not None:
        found += _ligand_distances(molecule, focus.ligand, focus.classes)
    values = np.stack([column for _, column in found], 1)
    return Descriptors([descriptor for descriptor, _ in found], values, residue_names(topology))


def _torsions(molecule: mdtraj.Trajectory, focus: Focus) -> _Measurements:
    """A group that looks the same after half a turn has angles from -90 to 90 degrees."""
    torsions, found = named_torsions(molecule.top, focus.atoms), []
    sets = {k: [list(torsion.atoms)] for k, torsion in enumerate(torsions)}
    if focus.classes is not None:
        sets = like_torsions(molecule.top, [torsion.atoms for torsion in torsions], focus.classes)
    for k, quads in sets.items():
        torsion = torsions[k]
        circle = (-180 / torsion.repeats, 180 / torsion.repeats)
        angles = wrapped(np.degrees(mdtraj.compute_dihedrals(molecule, quads, periodic=False)), circle)
        descriptor = Descriptor(torsion.name, "degrees", (torsion.residue,), circle, torsion.atoms)
        found += _ranked(descriptor, angles)
    return found


def _ranked(descriptor: Descriptor, values: np.ndarray) -> _Measurements:
    """Of like quantities [frames, n], the lowest and the highest. A circle is cut where it is emptiest."""
    if (n := values.shape[1]) == 1:
        return [(descriptor, values[:, 0])]
    keys = values
    if (circle := descriptor.circle) is not None:
        counts, edges = np.histogram(values, 24, circle)
        keys = (values - edges[counts.argmin()]) % (circle[1] - circle[0])
    ordered = np.take_along_axis(values, keys.argsort(1), 1)
    ranks = {"lowest": 0, "highest": -1} | ({"middle": n // 2} if n > 2 else {})
    return [
        (replace(descriptor, name=f"{descriptor.name} ({word} of {n} alike)"), ordered[:, rank])
        for word, rank in ranks.items()
    ]


def _by_residue(sites: Sites) -> dict[int, list[int]]:
    atoms: dict[int, list[int]] = {}
    for residue, group in zip(sites.residue.tolist(), sites.atoms):
        atoms.setdefault(residue, []).extend(group)
    return atoms


def _like_residues(atoms: dict[int, list[int]], classes: list[int] | None) -> dict[int, list[int]]:
    """For each residue, all that are like it."""
    if classes is None:
        return {residue: [residue] for residue in atoms}
    kinds, residues = np.array(group_classes(atoms.values(), classes)), np.array(list(atoms))
    return {residue: residues[kinds == kind].tolist() for residue, kind in zip(atoms, kinds)}


def _contacts(molecule: mdtraj.Trajectory, focus: Focus) -> _Measurements:
    """The distance between two residues is that of their nearest heavy atoms."""
    names, sites = residue_names(molecule.top), Sites.of(molecule.top).within(focus.atoms)
    if not (atoms := _by_residue(sites)):
        return []
    molecule_of = dict(zip(sites.residue.tolist(), sites.molecule.tolist()))
    like, found, done = _like_residues(atoms, focus.classes), [], set[frozenset[int]]()
    for a, b in _residue_pairs(molecule.xyz, atoms, molecule_of):
        if frozenset((a, b)) in done or len(like[a]) * len(like[b]) > _MOST_ALIKE:
            continue
        is_inner = molecule_of[a] == molecule_of[b]
        every = itertools.product(like[a], like[b])
        alike = {
            frozenset((c, d)) for c, d in every if c != d and (molecule_of[c] == molecule_of[d]) == is_inner
        }
        done |= alike
        values = np.stack([_nearest(molecule, atoms[c], atoms[d]) for c, d in alike], 1)
        found += _ranked(Descriptor(f"distance {names[a]} to {names[b]}", "nm", (a, b)), values)
    return found


def _nearest(molecule: mdtraj.Trajectory, one: list[int], other: list[int]) -> np.ndarray:
    pairs = np.array(list(itertools.product(one, other)))
    parts = np.array_split(pairs, 1 + len(pairs) * len(molecule) // _DISTANCES_AT_ONCE)
    return np.min([mdtraj.compute_distances(molecule, part, periodic=False).min(1) for part in parts], 0)


def _residue_pairs(
    frames: np.ndarray, atoms: dict[int, list[int]], molecule_of: dict[int, int]
) -> list[list[int]]:
    """All of them or, in a large system, those that come near and whose distance varies most."""
    residues, some = np.array(list(atoms)), frames[:: 1 + len(frames) // _SEARCHED_FRAMES]
    centres = np.stack([some[:, group].mean(1) for group in atoms.values()], 1)
    if len(residues) ** 2 <= 2 * _MOST_PAIRS:
        pairs = np.stack(np.triu_indices(len(residues), 1), 1)
    else:
        near = [cKDTree(frame).query_pairs(_TOUCH, output_type="ndarray") for frame in centres]
        codes = np.unique(np.concatenate(near) @ [len(residues), 1])
        pairs = np.stack(np.divmod(codes, len(residues)), 1)
    molecules = np.array([molecule_of[residue] for residue in atoms])[pairs]
    pairs = pairs[(np.diff(residues[pairs])[:, 0] > _NEIGHBOURS) | (molecules[:, 0] != molecules[:, 1])]
    distances = (np.linalg.norm(centres[:, a] - centres[:, b], axis=1) for a, b in pairs)
    spread = np.array([np.log(distance + 0.1).std() for distance in distances])
    return residues[pairs[np.sort(np.argsort(-spread)[:_MOST_PAIRS])]].tolist()


def _atom_distances(molecule: mdtraj.Trajectory, focus: Focus) -> _Measurements:
    """For the few atoms or beads that have neither torsions nor contacts."""
    atoms, residues = focus.atoms or heavy_atoms(molecule.top), residue_names(molecule.top)
    found = []
    for a, b in itertools.combinations(atoms[:: 1 + len(atoms) // _FEW_ATOMS], 2):
        ends = [molecule.top.atom(k) for k in (a, b)]
        name = "distance " + " to ".join(f"{residues[end.residue.index]}-{end.name}" for end in ends)
        descriptor = Descriptor(name, "nm", tuple(end.residue.index for end in ends))
        found.append((descriptor, _nearest(molecule, [a], [b])))
    return found


def _ligand_distances(
    molecule: mdtraj.Trajectory, ligand: Ligand, classes: list[int] | None
) -> _Measurements:
    """From each part of the ligand to the residues that it comes near. Of like ones, the nearest counts."""
    names, sites = residue_names(molecule.top), Sites.of(molecule.top)
    receptor = _by_residue(sites.within(ligand.receptor))
    like, found = _like_residues(receptor, classes), []
    touched = dict.fromkeys(like[residue][0] for residue in _most_touched(molecule, ligand))
    ceiling = ligand.reach + _BESIDE
    parts = _ligand_parts(molecule, ligand, are_alike=classes is not None)
    for first, (name, residue, atoms) in itertools.islice(itertools.product(touched, parts), _MOST_PAIRS):
        others = [atom for each in like[first] for atom in receptor[each]]
        label = names[first] + (" or its like" if len(like[first]) > 1 else "")
        descriptor = Descriptor(f"distance {label} to {name}", "nm", (first, residue), ceiling=ceiling)
        found.append((descriptor, _nearest(molecule, atoms, others)))
    return found


def _most_touched(molecule: mdtraj.Trajectory, ligand: Ligand) -> list[int]:
    some = molecule.xyz[:: 1 + len(molecule) // (5 * _SEARCHED_FRAMES)]
    nearness = sum(
        np.maximum(ligand.reach - ligand.distances(some, k), 0).sum(0) for k in range(len(ligand.copies))
    )
    residue = np.array([molecule.top.atom(k).residue.index for k in ligand.receptor])
    residues = np.unique(residue)
    order = np.argsort(-np.bincount(residue, nearness)[residues], kind="stable")
    return residues[order[:_MOST_TOUCHED]].tolist()


def _ligand_parts(
    molecule: mdtraj.Trajectory, ligand: Ligand, *, are_alike: bool
) -> list[tuple[str, int, list[int]]]:
    """(name, residue, atoms): a chain's residues, or a small molecule and the two atoms at its ends."""
    names, parts = residue_names(molecule.top), []
    copies = np.array([ligand.heavy_atoms(k) for k in range(len(ligand.copies))])
    for alike in [copies] if are_alike else copies[:, None]:
        atoms = [molecule.top.atom(k) for k in alike[0]]
        residue = np.array([atom.residue.index for atom in atoms])
        is_chain, nearest = np.ptp(residue) > 0, "the nearest " if len(alike) > 1 else ""
        for index in np.unique(residue).tolist():
            name = nearest + (ligand.name if nearest and not is_chain else names[index])
            parts.append((name, index, alike[:, residue == index].ravel().tolist()))
        if not is_chain and len(atoms) > 3:
            points = molecule.xyz[0, alike[0]]
            distances = np.linalg.norm(points[:, None] - points, axis=2)
            ends = np.unravel_index(distances.argmax(), distances.shape)
            parts += [(f"{name}-{atoms[end].name}", index, alike[:, end].tolist()) for end in ends]
    return parts
