"""Which features and coordinates suit the data."""

import math
from functools import cache, partial
from typing import TYPE_CHECKING

from .._chemistry import heavy_atoms, heavy_torsions, is_one_molecule
from .._data import Trajectories
from .._errors import InputError, log, require_choice
from .base import Coordinates, Features
from .cartesian import AlignedCartesian
from .features import Distances, Torsions
from .learn_molecule import learn_molecule
from .vectors import Standardised

if TYPE_CHECKING:
    import mdtraj

_MOST_DISTANCES = 50_000
_TORSION_RESIDUES = 40  # past this, contacts say more about a fold than its torsions do
_LANDMARKS = 64
_SAMPLE = 100_000  # frames from which a molecule's layers are learned


class Learned:
    """The layers that suit one set of trajectories. Each is learned once, when it is first asked for."""

    def __init__(self, data: Trajectories) -> None:
        self.data = data
        self.featurizer = cache(partial(learn_features, data))
        self.space = cache(partial(learn_coordinates, data))


def check_features(topology: "mdtraj.Topology", features: str) -> None:
    require_choice("features", features, ["auto", "torsions", "distances", "cartesian"])
    n = len(heavy_atoms(topology))
    if features == "distances" and (count := n * (n - 1) // 2) > _MOST_DISTANCES:
        raise InputError(
            f"all pair distances of {n:,} heavy atoms are {count:,} features ({4 * count / 1e6:.1f} MB a "
            f"frame); the limit is {_MOST_DISTANCES:,}. Use --features auto, or --select 'name CA'."
        )
    if features == "torsions" and not heavy_torsions(topology)[0]:
        raise InputError(
            "the kept atoms have no torsion between bonded heavy atoms; use --features distances"
        )


def _landmarks(topology: "mdtraj.Topology") -> list[int]:
    """Evenly spread atoms of every chain and ligand: α carbons where a residue has one."""
    heavy = heavy_atoms(topology)
    if len(heavy) <= _LANDMARKS:
        return heavy
    alpha = [a.index for a in topology.atoms if a.name == "CA" and a.element.symbol == "C"]
    covered = {topology.atom(a).residue.index for a in alpha}
    others = [a for a in heavy if topology.atom(a).residue.index not in covered]
    kept_for_alpha = min(len(alpha), 3 * _LANDMARKS // 4)
    others = _thinned(others, _LANDMARKS - kept_for_alpha)
    alpha = _thinned(alpha, max(1, _LANDMARKS - len(others)))
    return sorted(alpha + others)


def _thinned(atoms: list[int], most: int) -> list[int]:
    step = max(1, math.ceil(len(atoms) / most))
    return atoms[::step]


def learn_features(data: Trajectories, features: str) -> Features:
    """The layer from frames to the input of χ and γ."""
    topology = data.spec.topology
    if topology is None:
        if features != "auto":
            raise InputError(f"features={features!r} is for molecules, and the input has no topology")
        return Standardised.learn(data.frames, data.spec.periodic)
    check_features(topology, features)
    frames, atoms = data.frames.sample(_SAMPLE), heavy_atoms(topology)
    if features == "auto":
        small = topology.n_residues <= _TORSION_RESIDUES and is_one_molecule(topology)
        features = "torsions" if small and heavy_torsions(topology)[0] else "distances"
        atoms = _landmarks(topology)
    if features == "torsions":
        layer: Features = Torsions.learn(frames, topology)
    else:
        layer = (Distances if features == "distances" else AlignedCartesian).learn(frames, atoms)
    log.info("States are learned from %d features (%s).", layer.size, features)
    return layer


def learn_coordinates(data: Trajectories, coordinates: str) -> Coordinates:
    """The space in which G draws."""
    require_choice("coordinates", coordinates, ["auto", "cartesian"])
    topology = data.spec.topology
    if topology is None:
        return Standardised.learn(data.frames, data.spec.periodic)
    frames = data.frames.sample(_SAMPLE)
    if coordinates == "auto":
        if is_one_molecule(topology):
            return learn_molecule(topology, frames)
        log.info(
            "The kept atoms are not one covalent molecule, so frames are generated in aligned Cartesian "
            "coordinates. Expect distorted bonds and angles."
        )
    return AlignedCartesian.learn(frames, list(range(topology.n_atoms)))
