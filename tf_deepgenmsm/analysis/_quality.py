"""Would a chemist accept these frames? Every figure has held-out MD's beside it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import mdtraj
import numpy as np
from scipy.spatial.distance import jensenshannon

from .._chemistry import FORCE_FIELD, ForceField, bond_graph, distant_pairs, heavy_atoms, heavy_torsions
from .._data import Inputs, TopologyLike, read_trajectories
from .._errors import InputError

_FRAMES, _ENERGIES, _NEAREST = 50_000, 1000, 100  # how many frames each kind of figure uses
_CLASH_CHECKS = 5 * 10**7  # frames times pairs
_CLASH = 0.65  # of the sum of the van der Waals radii: 0.22 nm for two carbons, 0.16 nm for two hydrogens
_HYDROGEN_BOND = 0.14  # nm; how near a hydrogen may come to N or O
_TORSION_BINS = 36
_LABELS = {
    "bond_shift": "bond means, worst shift, σ",
    "bond_width_min": "bond widths over MD's, least",
    "bond_width_max": "bond widths over MD's, greatest",
    "angle_shift": "angle means, worst shift, σ",
    "angle_width_min": "angle widths over MD's, least",
    "angle_width_max": "angle widths over MD's, greatest",
    "torsion_js_mean": "torsion divergence, mean, nats",
    "torsion_js_max": "torsion divergence, worst, nats",
    "wrong_chirality": "frames with wrong chirality, share",
    "clashes": "frames with a clash, share",
    "nearest_rmsd": "RMSD to the nearest training frame, median, nm",
    "energy_excess": "median energy above MD's, kJ/mol",
    "energy_outliers": "energy above MD's 99th percentile, share",
}


@dataclass(frozen=True, eq=False)
class Quality:
    """Pairs are (generated, held-out MD). Both are scored against the same reference frames.

    Attributes:
        figures: name -> pair of numbers.
        bonds, angles: pairs of [frames, n] arrays for heavy atoms, in units of the reference's standard
            deviation from its mean, as in the paper.
        torsions: atom names -> pair of Jensen-Shannon divergences, in nats.
        notes: why a figure is missing.
    """

    figures: dict[str, tuple[float, float]]
    bonds: tuple[np.ndarray, np.ndarray]
    angles: tuple[np.ndarray, np.ndarray]
    torsions: dict[str, tuple[float, float]]
    notes: list[str]

    def rows(self) -> list[tuple[str, float, float]]:
        """The figures with labels for people, whose wording may change."""
        return [(_LABELS[name], *pair) for name, pair in self.figures.items()]

    def __str__(self) -> str:
        rows = [f"{label:<48}{ours:>11.4g}{md:>13.4g}" for label, ours, md in self.rows()]
        return "\n".join([f"{'':<48}{'generated':>11}{'held-out MD':>13}", *rows, *self.notes])


def frame_quality(
    generated: Inputs,
    data: Inputs,
    *,
    held_out: Inputs | None = None,
    top: TopologyLike | None = None,
    force_field: Sequence[str] = FORCE_FIELD,
) -> Quality:
    """Score generated molecular frames against MD.

    Args:
        generated: an array [N, atoms, 3] in nm, or anything else that `read_trajectories` takes.
        data: the MD, with `top` if its files need one.
        held_out: MD that the model never saw. By default `data` is cut into 40 blocks of time, and
            every other block plays that part.
        force_field: OpenMM's files, for the energies.
    """
    data = read_trajectories(data, top=top)
    if (topology := data.spec.topology) is None:
        raise InputError("frame_quality is for molecules, and the data have no topology")
    if held_out is None:
        frames = data.frames.sample(2 * _FRAMES)
        odd = np.arange(len(frames)) * min(40, len(frames)) // len(frames) % 2 == 1
        reference, real = frames[~odd], frames[odd]
    else:
        reference = data.frames.sample(_FRAMES)
        real = read_trajectories(held_out, like=data.spec).frames.sample(_FRAMES)
    if min(len(reference), len(real)) < 2:
        raise InputError(f"frame_quality needs at least 4 frames of MD; got {len(data.frames)}")
    made = read_trajectories(generated, like=data.spec).frames.sample(len(real))
    sets = [mdtraj.Trajectory(xyz, topology) for xyz in (made, real, reference)]
    figures: dict[str, Sequence[float]] = {}
    notes: list[str] = []
    bonds, angles = _stiff(sets, figures)
    torsions = _torsions(sets, figures)
    figures["wrong_chirality"] = _chirality(sets)
    figures["clashes"] = [_clashes(frames) for frames in sets[:2]]
    figures["nearest_rmsd"] = _nearest(sets)
    try:
        field = ForceField(topology, force_field)
        *energies, floor = (np.array([field.energy(f) for f in _thinned(s.xyz, _ENERGIES)]) for s in sets)
        figures["energy_excess"] = [np.median(e) - np.median(floor) for e in energies]
        figures["energy_outliers"] = [np.mean(e > np.quantile(floor, 0.99)) for e in energies]
    except InputError as error:
        notes.append(f"No energies: {error}")
    return Quality({k: (float(a), float(b)) for k, (a, b) in figures.items()}, bonds, angles, torsions, notes)


def _thinned(frames: np.ndarray, count: int) -> np.ndarray:
    return frames[:: -(-len(frames) // max(1, count))]


def _stiff(
    sets: list[mdtraj.Trajectory], figures: dict[str, Sequence[float]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    graph = bond_graph(sets[0].top).subgraph(heavy_atoms(sets[0].top))
    triples = [(a, b, c) for b in graph for a, c in itertools.combinations(graph[b], 2)]
    results = []
    for name, measure, atoms in (
        ("bond", mdtraj.compute_distances, np.reshape(list(graph.edges), (-1, 2))),
        ("angle", mdtraj.compute_angles, np.reshape(triples, (-1, 3))),
    ):
        made, real, reference = (measure(s, atoms, periodic=False).astype(np.float64) for s in sets)
        pair = tuple((v - reference.mean(0)) / np.maximum(reference.std(0), 1e-6) for v in (made, real))
        results.append(pair)
        if len(atoms):
            figures[f"{name}_shift"] = [np.abs(z.mean(0)).max() for z in pair]
            figures[f"{name}_width_min"] = [z.std(0).min() for z in pair]
            figures[f"{name}_width_max"] = [z.std(0).max() for z in pair]
    return results  # type: ignore[return-value]


def _torsions(
    sets: list[mdtraj.Trajectory], figures: dict[str, Sequence[float]]
) -> dict[str, tuple[float, float]]:
    topology, result = sets[0].top, {}
    for atoms in heavy_torsions(topology)[0]:
        angles = (mdtraj.compute_dihedrals(s, [atoms], periodic=False) for s in sets)
        made, real, reference = (np.histogram(a, _TORSION_BINS, (-3.1416, 3.1416))[0] for a in angles)
        name = " ".join(str(topology.atom(a)) for a in atoms)
        result[name] = (
            float(jensenshannon(made, reference) ** 2),
            float(jensenshannon(real, reference) ** 2),
        )
    if result:
        figures["torsion_js_mean"] = np.mean(list(result.values()), 0)
        figures["torsion_js_max"] = np.max(list(result.values()), 0)
    return result


def _chirality(sets: list[mdtraj.Trajectory]) -> list[float]:
    """Every tetrahedral centre that never inverts in the reference counts, prochiral ones too."""
    graph = bond_graph(sets[0].top)
    centres = np.array([[a, *sorted(graph[a])[:3]] for a in graph if graph.degree[a] >= 3], int).reshape(
        -1, 4
    )

    def volumes(xyz: np.ndarray) -> np.ndarray:
        arms = xyz[:, centres[:, 1:]] - xyz[:, centres[:, :1]]
        return np.linalg.det(arms / np.linalg.norm(arms, axis=-1, keepdims=True))

    *scored, reference = (volumes(s.xyz) for s in sets)
    usual = reference.mean(0)
    fixed = (np.abs(usual) > 0.5) & (reference * usual > 0).all(0)
    return [np.mean((v * usual < 0)[:, fixed].any(1)) for v in scored]


def _clashes(frames: mdtraj.Trajectory) -> float:
    pairs, radii = distant_pairs(frames.top)
    if not len(pairs):
        return 0.0
    element = np.array([atom.element.atomic_number for atom in frames.top.atoms])[pairs]
    polar = (element.min(1) == 1) & np.isin(element.max(1), [7, 8])
    limit = np.where(polar, _HYDROGEN_BOND, _CLASH * radii) ** 2
    xyz = _thinned(frames.xyz, max(20, _CLASH_CHECKS // len(pairs)))
    parts = np.array_split(xyz, min(len(xyz), 1 + len(xyz) * len(pairs) // 10**6))
    clashing = [(((p[:, pairs[:, 0]] - p[:, pairs[:, 1]]) ** 2).sum(-1) < limit).any(1) for p in parts]
    return float(np.concatenate(clashing).mean())


def _nearest(sets: list[mdtraj.Trajectory]) -> list[float]:
    *scored, reference = (s.atom_slice(heavy_atoms(s.top)) for s in sets)
    reference.center_coordinates()
    medians = []
    for frames in scored:
        frames.center_coordinates()
        chosen = _thinned(np.arange(len(frames)), _NEAREST)
        medians.append(
            np.median(
                [mdtraj.rmsd(reference, frames, k, parallel=False, precentered=True).min() for k in chosen]
            )
        )
    return medians
