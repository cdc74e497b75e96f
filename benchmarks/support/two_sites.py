"""A made-up ligand on a real protein's frames: it jumps between two sites and the solvent at known rates.

The protein tumbles in a periodic box. Far from both sites, a few of its residues shift once and for all, more
slowly than anything that the ligand does. A free ligand diffuses, and may brush any part of the surface.
"""

from dataclasses import dataclass

import mdtraj
import numpy as np
from scipy.linalg import expm
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

STEP = 100.0  # ps between frames
EDGE = 7.0  # nm, of the box for which the exact K_d holds
ON, OFF = np.array([1 / 16_000, 1 / 12_000]), np.array([1 / 8000, 1 / 3000])  # 1/ps, for each site
MOLAR = 1.6605 / EDGE**3
EXACT_K_D = MOLAR / (ON / OFF).sum()
EXACT_K_OFF = 1e12 * ON.sum() / (ON / OFF).sum()
_CHANGE = 40_000.0  # ps, until the shift
_NEAREST, _TOUCH = 0.3, 0.45  # nm between heavy atoms
_RING = 0.139 * np.array([[np.cos(a), np.sin(a), 0] for a in np.arange(6) * np.pi / 3])
_SHAPE = np.vstack([_RING, [[0.287, 0, 0], [0.353, 0.115, 0], [0.353, -0.115, 0]]]) - [0.11, 0, 0]
_NAMES = ["C1", "C2", "C3", "C4", "C5", "C6", "C7", "N1", "N2"]
_BONDS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 6), (6, 7), (6, 8)]


@dataclass(frozen=True)
class TwoSites:
    """`residues` are those that the ligand touches at each site. `sites` has each frame's: 0 for none."""

    runs: list[mdtraj.Trajectory]
    residues: list[set[str]]
    sites: np.ndarray


def simulate(
    protein: mdtraj.Trajectory, seed: int, runs: int = 50, length: int = 200, edge: float = EDGE
) -> TwoSites:
    """Every run starts with the ligand free, so the data are not in equilibrium."""
    rng, heavy = np.random.default_rng(seed), protein.top.select("element != H")
    centred = protein[0].center_coordinates()
    frames = protein[:].superpose(centred, atom_indices=heavy).xyz
    surface = cKDTree(frames[:, heavy].mean(0))
    axes = Rotation.random(random_state=rng).as_matrix()
    poses = [_docked(surface, direction, rng) for direction in (axes[0] + axes[1], axes[0] - axes[1])]
    residue = np.array([atom.residue.index for atom in protein.top.atoms])
    farthest = residue[heavy[np.argmin(surface.data @ axes[0])]]
    shift = 0.3 * np.exp(-(((residue - farthest) / 3.0) ** 2))[:, None] * -axes[0]
    sites, made, topology = _sites(runs, length, rng), [], _with_ligand(protein.top)
    for own in sites:
        steps = rng.integers(2 * len(frames)) + np.arange(length)
        xyz = frames[np.abs(steps % (2 * len(frames) - 2) - len(frames) + 1)]  # to and fro
        xyz = xyz + shift * (STEP * np.arange(length) > rng.exponential(_CHANGE))[:, None, None]
        made.append(_in_the_box(xyz, own, poses, surface, topology, edge, rng))
    touched = [np.concatenate(surface.query_ball_point(pose, _TOUCH + 0.1)).astype(int) for pose in poses]
    return TwoSites(made, [{str(protein.top.atom(k).residue) for k in heavy[own]} for own in touched], sites)


def _sites(runs: int, length: int, rng: np.random.Generator) -> np.ndarray:
    rates = np.zeros((3, 3))
    rates[0, 1:], rates[1:, 0] = ON, OFF
    below = np.cumsum(expm(STEP * (rates - np.diag(rates.sum(1)))), 1)
    sites = np.zeros((runs, length), int)
    for t in range(1, length):
        sites[:, t] = (rng.uniform(size=(runs, 1)) > below[sites[:, t - 1], :2]).sum(1)
    return sites


def _docked(surface: cKDTree, direction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of many orientations, each pushed in until it touches, the one with the most neighbours."""
    tried = []
    for turn in Rotation.random(40, random_state=rng):
        path = turn.apply(_SHAPE) + np.arange(6, 0, -0.02)[:, None, None] * direction / np.linalg.norm(
            direction
        )
        tried.append(path[np.argmax(surface.query(path)[0].min(1) < _NEAREST + 0.03)])
    return max(tried, key=lambda pose: surface.query_ball_point(pose, _TOUCH, return_length=True).sum())


def _in_the_box(
    protein: np.ndarray,
    sites: np.ndarray,
    poses: list[np.ndarray],
    surface: cKDTree,
    topology: mdtraj.Topology,
    edge: float,
    rng: np.random.Generator,
) -> mdtraj.Trajectory:
    turn, place, xyz = Rotation.random(random_state=rng), rng.uniform(-edge / 2, edge / 2, 3), []
    for own, site in zip(protein, sites):
        turn = Rotation.from_rotvec(rng.normal(0, 0.15, 3)) * turn
        if site:
            pose = poses[site - 1]
            wobble = Rotation.from_rotvec(rng.normal(0, 0.15, 3)).apply(pose - pose.mean(0))
            ligand = turn.apply(wobble + pose.mean(0) + rng.normal(0, 0.025, 3))
        else:
            ligand = _diffused(place, surface, turn, edge, rng)
        place = ligand.mean(0)
        xyz.append(np.vstack([turn.apply(own), ligand + rng.normal(0, 0.002, ligand.shape)]) + edge / 2)
    n = len(sites)
    return mdtraj.Trajectory(
        np.array(xyz), topology, STEP * np.arange(n), np.full((n, 3), edge), np.full((n, 3), 90)
    )


def _diffused(
    place: np.ndarray, surface: cKDTree, turn: Rotation, edge: float, rng: np.random.Generator
) -> np.ndarray:
    for attempt in range(1000):
        centre = (place + rng.normal(0, 0.5 + 0.01 * attempt, 3) + edge / 2) % edge - edge / 2
        ligand = Rotation.random(random_state=rng).apply(_SHAPE) + centre
        if surface.query(turn.inv().apply(ligand))[0].min() > _NEAREST:
            return ligand
    raise RuntimeError("the protein fills the box")


def _with_ligand(protein: mdtraj.Topology) -> mdtraj.Topology:
    topology = protein.copy()
    residue = topology.add_residue("BEN", topology.add_chain(), 500)
    atoms = [topology.add_atom(name, mdtraj.element.get_by_symbol(name[0]), residue) for name in _NAMES]
    for a, b in _BONDS:
        topology.add_bond(atoms[a], atoms[b])
    return topology
