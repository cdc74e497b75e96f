"""Real frames that show each state, aligned."""

import mdtraj
import numpy as np

from ..._chemistry import largest_molecule
from ..._coordinates import aligned
from .sample import StratifiedSample

_EXAMPLES = 10
_CANDIDATES = 200  # among which the most central is sought
_BACKBONE = {"N", "CA", "C", "BB", "P", "C4'", "C1'"}
_FEWEST_BACKBONE_ATOMS = 5


def examples(
    sample: StratifiedSample, fitting: list[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each state's rows of the sample, and their frames. They are among those `fitting` its sentence."""
    topology = sample.data.topology
    atoms = None if topology is None else _framework(topology)
    chosen = [_typical(sample, state, fits, atoms) for state, fits in enumerate(fitting)]
    structures = [sample.frames[rows] for rows in chosen]
    if atoms is None:
        return chosen, structures
    commonest = structures[int(np.argmax(np.bincount(sample.states, sample.weights)))][0]
    centres = [aligned(own[:1], commonest, atoms) if len(own) else None for own in structures]
    return chosen, [
        own if centre is None else aligned(own, centre[0], atoms) for own, centre in zip(structures, centres)
    ]


def _framework(topology: mdtraj.Topology) -> np.ndarray:
    """The atoms by which frames are aligned: the backbone of the largest molecule."""
    heavy = largest_molecule(topology).tolist()
    backbone = [atom for atom in heavy if topology.atom(atom).name in _BACKBONE]
    if len(backbone) >= _FEWEST_BACKBONE_ATOMS:
        return np.array(backbone)
    return np.array(heavy) if len(heavy) >= 3 else np.arange(topology.n_atoms)


def _typical(sample: StratifiedSample, state: int, fits: np.ndarray, atoms: np.ndarray | None) -> np.ndarray:
    """The most central frame, and then others drawn evenly over the state's weight."""
    rows = np.flatnonzero((sample.states == state) & fits)
    if not len(rows):
        return rows
    membership = sample.memberships[rows, state]
    rows = rows[membership >= 0.9 * np.median(membership)]
    if sample.focus.ligand is not None and state in sample.ligand_states.get("free", ()):
        rows = _spread(rows, sample.weights[rows], _CANDIDATES)
        gaps = sample.focus.ligand.gaps(sample.frames[rows]).min(1)
        rows = rows[gaps >= np.quantile(gaps, 0.8, method="higher")]  # its mean place is no free one
    candidates = _spread(rows, sample.weights[rows], _CANDIDATES)
    points = sample.frames[candidates]
    if atoms is None:
        points = points / (sample.frames.std(0) + 1e-30)
    elif (ligand := sample.focus.ligand) is not None or sample.focus.atoms is not None:
        telling = sample.focus.atoms if ligand is None else ligand.heavy_atoms(0)
        points = aligned(points, points[len(points) // 2], atoms)[:, telling]
    else:
        points = aligned(points[:, atoms], points[len(points) // 2, atoms])
    points = points.reshape(len(points), -1)
    central = candidates[np.linalg.norm(points - np.median(points, 0), axis=1).argmin()]
    others = _spread(rows, sample.weights[rows], _EXAMPLES)
    return np.append(central, others[others != central])[:_EXAMPLES]


def _spread(rows: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    below = np.cumsum(weights)
    return np.unique(rows[np.searchsorted(below, below[-1] * (np.arange(count) + 0.5) / count)])
