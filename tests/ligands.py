"""Made-up receptors and ligands, whose every move is known."""

import mdtraj
import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from .systems import CHIGNOLIN, HOST_GUEST, path_of

STEP, EDGE = 10.0, 8.0  # ps, nm
MOLAR = 1.66054 / EDGE**3
ROD = np.array([[-0.15, 0, 0], [0, 0.03, 0], [0.14, 0, 0]])


def host_guest(frames=300):
    return mdtraj.load(HOST_GUEST, top=HOST_GUEST.with_suffix(".pdb"))[:frames]


def chignolin():
    return mdtraj.load_frame(CHIGNOLIN, 0, top=CHIGNOLIN.with_suffix(".pdb")).center_coordinates()


def chain_of(rates, steps, seed, start=0):
    """Jumps at these rates, in 1/ps, as frames `STEP` apart show them."""
    rates = np.array(rates, float)
    return path_of(expm(STEP * (rates - np.diag(rates.sum(1)))), steps, seed, start)


def site(protein, direction):
    """Where the rod comes to rest if it is pushed in from one side."""
    heavy = protein.xyz[0, protein.top.select("element != H")]
    path = ROD + np.arange(3, 0, -0.01)[:, None, None] * np.array(direction)
    gaps = np.linalg.norm(path[:, :, None] - heavy, axis=3).min((1, 2))
    return path[np.argmax(gaps < 0.33)]


SIDES = [(1, 0, 0), (-1, 0, 0), (0, 1, 0)]


def touched_at(place):
    """The residues within 0.55 nm of the rod at one of the three places, counted from 1."""
    protein = chignolin()
    near = np.linalg.norm(protein.xyz[0, :, None] - site(protein, SIDES[place - 1]), axis=2).min(1) < 0.55
    return {
        str(atom.residue) for atom in protein.top.atoms if near[atom.index] and atom.element.symbol != "H"
    }


def complex_of(places, seed=0, name="LIG", atoms=("C1", "C2", "O3"), box=True):
    """A trembling chignolin and copies of a rod. `places` [frames, copies]: 0 is free, and 1 to 3 sites."""
    rng, protein, places = np.random.default_rng(seed), chignolin(), np.reshape(places, (len(places), -1))
    sites, topology, n = np.array([site(protein, side) for side in SIDES]), protein.top.copy(), len(places)
    parts = [protein.xyz + rng.normal(0, 0.004, (n, protein.n_atoms, 3))]
    for copy, own in enumerate(places.T):
        residue = topology.add_residue(name, topology.add_chain(), 101 + copy)
        added = [
            topology.add_atom(k, mdtraj.element.get_by_symbol(k.rstrip("123").title()), residue)
            for k in atoms
        ]
        for a, b in zip(added, added[1:]):
            topology.add_bond(a, b)
        turns = Rotation.random(n, random_state=rng).as_matrix()
        free = (
            ROD @ turns
            + rng.uniform(2.6, 3.2, (n, 1, 1)) * Rotation.random(n, random_state=rng).as_matrix()[:, :1]
        )
        xyz = np.where(own[:, None, None], sites[own - 1] + rng.normal(0, 0.02, (n, 1, 3)), free)
        parts.append((xyz + rng.normal(0, 0.002, xyz.shape))[:, : len(atoms)])
    cell = (np.full((n, 3), EDGE), np.full((n, 3), 90.0)) if box else ()
    return mdtraj.Trajectory(np.concatenate(parts, 1) + EDGE / 2, topology, STEP * np.arange(n), *cell)


def exchanged(frames, one, other):
    swapped = frames.copy()
    swapped[:, one], swapped[:, other] = frames[:, other], frames[:, one]
    return swapped
