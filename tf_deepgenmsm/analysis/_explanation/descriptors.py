"""The named quantities by which states are told apart. They need not be the features that χ sees."""

import itertools
from dataclasses import dataclass, replace

import mdtraj
import numpy as np
from scipy.spatial import cKDTree

from ..._chemistry import Sites, heavy_atoms, named_torsions, residue_names
from ..._io import FrameSpec

_NEIGHBOURS = 2  # residues this near along a chain are always in touch
_MOST_PAIRS = 600  # of residues
_TOUCH = 1.2  # nm between the centres of two residues; in a large system, others are no candidates
_SEARCHED_FRAMES = 400
_FEW_ATOMS = 30
_DISTANCES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Descriptor:
    """`circle` is the (low, high) of one that is periodic. `parts` are its residues, or its column."""

    name: str
    unit: str
    parts: tuple[int, ...]
    circle: tuple[float, float] | None = None
    atoms: tuple[int, ...] = ()  # of a torsion
    labels: tuple[int, ...] = ()  # of a categorical column, whose values are places in this list


@dataclass(frozen=True, eq=False)
class Descriptors:
    """`values` is [frames, descriptors]. `parts` names the residues, or the columns."""

    each: list[Descriptor]
    values: np.ndarray
    parts: list[str]

    @classmethod
    def of(cls, frames: np.ndarray, spec: FrameSpec, states: np.ndarray) -> "Descriptors":
        """`states` are those of the frames."""
        if spec.topology is None:
            return _columns(frames, spec, states)
        molecule = mdtraj.Trajectory(frames, spec.topology)
        found = _torsions(molecule) + _contacts(molecule) or _atom_distances(molecule)
        values = np.stack([column for _, column in found], 1)
        return cls([descriptor for descriptor, _ in found], values, residue_names(spec.topology))


_Measurements = list[tuple[Descriptor, np.ndarray]]


def _wrapped(values: np.ndarray, circle: tuple[float, float]) -> np.ndarray:
    return (values - circle[0]) % (circle[1] - circle[0]) + circle[0]


def _columns(frames: np.ndarray, spec: FrameSpec, states: np.ndarray) -> Descriptors:
    names, values = list(spec.columns or [f"column {k}" for k in range(spec.shape[0])]), frames.copy()
    each = [Descriptor(name, "", (k,), spec.periodic.get(k)) for k, name in enumerate(names)]
    for k, circle in spec.periodic.items():
        values[:, k] = _wrapped(values[:, k], circle)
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


def _torsions(molecule: mdtraj.Trajectory) -> _Measurements:
    """A group that looks the same after half a turn has angles from -90 to 90 degrees."""
    if not (torsions := named_torsions(molecule.top)):
        return []
    angles = np.degrees(mdtraj.compute_dihedrals(molecule, [each.atoms for each in torsions], periodic=False))
    found = []
    for torsion, column in zip(torsions, angles.T):
        circle = (-180 / torsion.repeats, 180 / torsion.repeats)
        descriptor = Descriptor(torsion.name, "degrees", (torsion.residue,), circle, torsion.atoms)
        found.append((descriptor, _wrapped(column, circle)))
    return found


def _contacts(molecule: mdtraj.Trajectory) -> _Measurements:
    """The distance between two residues is that of their nearest heavy atoms."""
    names, sites = residue_names(molecule.top), Sites.of(molecule.top)
    atoms: dict[int, list[int]] = {}
    for residue, group in zip(sites.residue.tolist(), sites.atoms):
        atoms.setdefault(residue, []).extend(group)
    molecule_of = dict(zip(sites.residue.tolist(), sites.molecule.tolist()))
    found = []
    for a, b in _residue_pairs(molecule.xyz, atoms, molecule_of):
        pairs = np.array(list(itertools.product(atoms[a], atoms[b])))
        found.append(
            (Descriptor(f"distance {names[a]} to {names[b]}", "nm", (a, b)), _nearest(molecule, pairs))
        )
    return found


def _nearest(molecule: mdtraj.Trajectory, pairs: np.ndarray) -> np.ndarray:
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
        near = [
            cKDTree(frame).query_pairs(_TOUCH, output_type="ndarray") @ [len(residues), 1]
            for frame in centres
        ]
        pairs = np.stack(np.divmod(np.unique(np.concatenate(near)), len(residues)), 1)
    molecules = np.array([molecule_of[residue] for residue in atoms])[pairs]
    pairs = pairs[(np.diff(residues[pairs])[:, 0] > _NEIGHBOURS) | (molecules[:, 0] != molecules[:, 1])]
    spread = np.array(
        [np.log(np.linalg.norm(centres[:, a] - centres[:, b], axis=1) + 0.1).std() for a, b in pairs]
    )
    return residues[pairs[np.sort(np.argsort(-spread)[:_MOST_PAIRS])]].tolist()


def _atom_distances(molecule: mdtraj.Trajectory) -> _Measurements:
    """For the few atoms or beads that have neither torsions nor contacts."""
    heavy, residues = heavy_atoms(molecule.top), residue_names(molecule.top)
    found = []
    for pair in itertools.combinations(heavy[:: 1 + len(heavy) // _FEW_ATOMS], 2):
        ends = [molecule.top.atom(k) for k in pair]
        name = "distance " + " to ".join(f"{residues[end.residue.index]}-{end.name}" for end in ends)
        descriptor = Descriptor(name, "nm", tuple(end.residue.index for end in ends))
        found.append((descriptor, _nearest(molecule, np.array([pair]))))
    return found
