"""Real frames that show each state, aligned and written out."""

import csv
from contextlib import ExitStack
from pathlib import Path

import mdtraj
import numpy as np

from ..._chemistry import largest_molecule
from ..._coordinates import aligned
from ..._io import atomic_path, spreadsheet_safe, write_structures
from .results import Explanation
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
    centres = [_superposed(own[:1], commonest, topology, atoms) if len(own) else None for own in structures]
    return chosen, [
        own if centre is None else _superposed(own, centre[0], topology, atoms)
        for own, centre in zip(structures, centres)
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
    candidates = _spread(rows, sample.weights[rows], _CANDIDATES)
    points = sample.frames[candidates]
    if atoms is None:
        points = points / (sample.frames.std(0) + 1e-30)
    else:
        points = aligned(points[:, atoms], points[len(points) // 2, atoms])
    points = points.reshape(len(points), -1)
    central = candidates[np.linalg.norm(points - np.median(points, 0), axis=1).argmin()]
    others = _spread(rows, sample.weights[rows], _EXAMPLES)
    return np.append(central, others[others != central])[:_EXAMPLES]


def _spread(rows: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    below = np.cumsum(weights)
    return np.unique(rows[np.searchsorted(below, below[-1] * (np.arange(count) + 0.5) / count)])


def _superposed(
    frames: np.ndarray, reference: np.ndarray, topology: mdtraj.Topology, atoms: np.ndarray
) -> np.ndarray:
    centred = mdtraj.Trajectory(reference - reference[atoms].mean(0), topology)
    return mdtraj.Trajectory(frames.copy(), topology).superpose(centred, atom_indices=atoms).xyz


def write_examples(explanation: Explanation, folder: Path) -> None:
    """`frames.csv` and, for a molecule, `state-I.pdb`. None appears until all are whole."""
    spec = explanation.frame_spec
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for state in explanation.states:
            if spec.topology is not None and state.frames:
                b_factors = 100 * state.importance[[atom.residue.index for atom in spec.topology.atoms]]
                file = stack.enter_context(atomic_path(folder / f"state-{state.state}.pdb"))
                write_structures(file, state.structures, spec, b_factors)
        table = stack.enter_context(atomic_path(folder / "frames.csv"))
        with open(table, "w", encoding="utf-8", errors="replace", newline="") as text:
            writer = csv.writer(text)
            writer.writerow(["state", "model", "file", "frame"])
            for state in explanation.states:
                for model, (name, frame) in enumerate(state.frames, 1):
                    writer.writerow([state.state, model, spreadsheet_safe(name), frame])
