"""Real frames of every state, however rare: a sample, the typical ones among it, and a folder of those."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import mdtraj
import numpy as np

from ..._chemistry import largest_molecule
from ..._common.advice import advised
from ..._common.findings import worded
from ..._common.plot_style import state_colour
from ..._common.tensorflow_tools import in_batches
from ..._coordinates import aligned
from ..._data import Focus, FrameSpec, Trajectories
from ..._io.writing import PymolObject, pymol_script, staged, write_structures
from ..._markov import likeliest_states
from ..._models.internals import ModelInternals
from .._results import write_csv
from .descriptors import Descriptors, descriptors_of

_FRAMES = 24_000  # in all
_LEAST_SHARE = 1e-5  # a state that is only ever left has no weight, but it can still be described
_EXAMPLES = 10
_CANDIDATES = 200  # among which the most central is sought
_BACKBONE = {"N", "CA", "C", "BB", "P", "C4'", "C1'"}
_FEWEST_BACKBONE_ATOMS = 5


class StratifiedSample:
    """A frame counts for the state to which it belongs most.

    Attributes:
        kinetics: the model's, with what `data` show of them.
        visited, frame_memberships, frame_weights: of every frame of `data`.
        numbers: the sampled frames' places in `data`.
        frames, memberships, states: of the sample.
        weights: of the sample, at equilibrium. They sum to one.
        cautions: why the figures are not physical or not known, if so.
        focus, ligand_states: as the model has them.
    """

    def __init__(self, internals: ModelInternals, data: Trajectories) -> None:
        self.data = data
        self.focus, self.ligand_states = internals.focus, internals.fit.ligand_states
        self.frame_memberships = internals.estimator.states_along(internals, data)
        self.kinetics = kinetics = internals.observed_in(data)
        self.visited = likeliest_states(self.frame_memberships)[:]
        self.frame_weights = internals.frame_weights(data)

        room = len(data.frames.evenly(_FRAMES, len(data.frames)))
        by_weight = kinetics.estimate.is_reweighted
        self.numbers, self.weights = _stratified(self.visited, self.frame_weights, room, by_weight=by_weight)
        self.frames = in_batches(self.focus.in_order, data.frames[self.numbers])
        self.memberships = self.frame_memberships[self.numbers]
        self.states = self.visited[self.numbers].astype(int)
        if not by_weight:
            self.weights = _balanced(self.weights, self.memberships, kinetics.stationary_distribution)

        cautions = [*internals.bias_findings_in(data), *internals.discontinuities_in(data)]
        cautions += kinetics.estimate.connection_findings
        self.cautions = worded(advised(cautions, internals.record.origin))

    @cached_property
    def descriptors(self) -> Descriptors:
        return descriptors_of(self.frames, self.data.spec, self.focus, self.states)


def _stratified(
    visited: np.ndarray, weights: np.ndarray, room: int, *, by_weight: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Frames spread evenly over each state's visits, and weights that make up for the states' sizes.

    `by_weight` spreads them by their weights instead: most frames of a biased run are not typical.
    """
    sizes = np.bincount(visited)
    each = np.sort(sizes)
    quota = int(np.max((room - np.cumsum(each) + each) / np.arange(len(each), 0, -1)))  # fills the room
    numbers, scaled = [], []
    for state in np.flatnonzero(sizes):
        rows = np.flatnonzero(visited == state)
        share = max(weights[rows].sum(), _LEAST_SHARE)
        count = min(len(rows), max(quota, 1))
        if by_weight:
            cdf = np.cumsum(weights[rows] + 1e-300)
            drawn = rows[np.searchsorted(cdf, (np.arange(count) + 0.5) / count * cdf[-1])]
            rows, inside = np.unique(drawn, return_counts=True)
        else:
            rows = rows[np.linspace(0, len(rows) - 1, count).astype(int)]
            inside = weights[rows] + 1e-300
        numbers.append(rows)
        scaled.append(share * inside / inside.sum())
    return np.concatenate(numbers), np.concatenate(scaled) / np.concatenate(scaled).sum()


def _balanced(weights: np.ndarray, memberships: np.ndarray, pi: np.ndarray) -> np.ndarray:
    """Each state gets its share of π. It has it already, unless the model was fitted to other data."""
    factors = np.maximum(pi, _LEAST_SHARE) / np.maximum(weights @ memberships, _LEAST_SHARE)
    weights = weights * factors[memberships.argmax(1)]
    return weights / weights.sum()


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
    for state, frames in enumerate(structures):
        if len(frames):
            structures[state] = aligned(frames, aligned(frames[:1], commonest, atoms)[0], atoms)
    return chosen, structures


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


class ShownState(NamedTuple):
    """`role` ends its name. `importance` [residues] is from 0 to 1, and `telling` lists residues."""

    state: int
    role: str
    sentence: str
    frames: list[tuple[str, int]]
    structures: np.ndarray
    importance: np.ndarray
    telling: list[int]


def write_states(folder: Path, states: list[ShownState], spec: FrameSpec, focus: Focus) -> None:
    """`frames.csv` and, for a molecule, `state-I.pdb` and `states.pml`. None appears until all are whole."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = [(each.state, model, *origin) for each in states for model, origin in enumerate(each.frames, 1)]
    with staged(folder) as new:
        write_csv(new / "frames.csv", [("state", "model", "file", "frame"), *rows])
        if spec.topology is None:
            return
        residue, objects = np.array([atom.residue.index for atom in spec.topology.atoms]), []
        classes = np.array(focus.classes or range(len(residue)))
        for state in (state for state in states if state.frames):
            file = f"state-{state.state}.pdb"
            write_structures(new / file, state.structures, spec, 100 * state.importance[residue])
            name = "_".join(["state", str(state.state), *state.role.split()])
            sticks = np.flatnonzero(np.isin(classes, classes[np.isin(residue, state.telling)])).tolist()
            objects.append(PymolObject(name, file, state_colour(state.state), state.sentence, sticks))
        ligand = [] if focus.ligand is None else [atom for copy in focus.ligand.copies for atom in copy]
        (new / "states.pml").write_text(pymol_script(objects, ligand), "ascii")
