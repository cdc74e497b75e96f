"""Where a model's atoms are in a whole simulated system, by its topology alone."""

from collections.abc import Iterator
from contextlib import suppress

import mdtraj
import numpy as np

from ..._chemistry import bonds_of, pairs_within, solute_of, symbol_of, topology_of
from ..._common.errors import InputError
from ..frames import FrameSpec
from ..md_formats import load_topology
from ..sources import TopologyLike
from .matching import atom_order, atoms_named_as
from .selection import selected


def numbers_in_system(spec: FrameSpec, top: TopologyLike) -> np.ndarray:
    """For each atom of the model, its number from 0 in `top`."""
    model, system = spec.topology, load_topology(top)
    assert model is not None
    name = "the topology" if isinstance(top, mdtraj.Topology | mdtraj.Trajectory) else str(top)
    for kept in _readings(name, spec, system):
        if kept.sum() == model.n_atoms:
            numbers = np.flatnonzero(kept)
            own = topology_of([system.atom(k) for k in numbers], pairs_within(bonds_of(system), kept))
            return numbers[atom_order(name, own, "the model", model)]
    raise InputError(
        f"{name}: the model's {model.n_atoms:,} atoms can't be found among its {system.n_atoms:,}, by their "
        "names or by the model's selection; give the structure of the system that the model is of"
    )


def _readings(name: str, spec: FrameSpec, system: mdtraj.Topology) -> Iterator[np.ndarray]:
    """Ways to choose the atoms, the likeliest first."""
    assert spec.topology is not None
    if (named := atoms_named_as(spec.topology, system)) is not None:
        yield named
    is_real = np.array([symbol_of(atom) != "VS" for atom in system.atoms])
    if spec.selection is not None:
        with suppress(InputError):
            yield selected(name, system, spec.selection, np.zeros((system.n_atoms, 3)), None) & is_real
    yield solute_of(system) & is_real
    yield np.ones(system.n_atoms, bool)
