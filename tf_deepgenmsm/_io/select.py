"""The atoms that `--focus` and `--ligand` mean, numbered as in the input; and a model's, in a system."""

import numpy as np

from .._common.errors import InputError
from .frames import FrameSpec, InputAtoms, Trajectories
from .read import first_input_atoms
from .sources import Inputs, Reading, TopologyLike

LIGAND_WORDS = ("auto", "none")  # that are no selection


def select_kept(data: Trajectories, select: str, option: str) -> np.ndarray:
    """The places of the selected atoms in a frame of `data`."""
    if data.topology is None:
        raise InputError(f"{option} doesn't apply: the input is features, not a molecule with a topology")
    from .molecules import selected_among

    everything = np.arange(data.topology.n_atoms)
    atoms = data.input_atoms or InputAtoms(data.names[0], data.topology, data.frames[:1][0], None, everything)
    if not len(found := np.flatnonzero(selected_among(atoms, select, option)[atoms.kept])):
        raise InputError(
            f"{atoms.name}: {option} {select!r} matches only atoms that were left out; use --select"
        )
    return found


def keeping_ligand(inputs: Inputs | None, reading: Reading, ligand: str | None) -> Reading:
    """The options for reading, changed so as to keep a ligand, such as an ion, that would be left out."""
    if (
        inputs is None
        or ligand is None
        or str(ligand).lower() in LIGAND_WORDS
        or isinstance(inputs, Trajectories)
    ):
        return reading
    select = reading.get("select")
    if (atoms := first_input_atoms(inputs, reading.get("top"), select)) is None:
        return reading
    from .molecules import selected_among

    if selected_among(atoms, ligand, "--ligand")[atoms.kept].any():
        return reading
    return {**reading, "select": f"({select or _as_selection(atoms)}) or ({ligand})"}


def _as_selection(atoms: InputAtoms) -> str:
    """The kept atoms, by the names of their residues."""
    names = dict.fromkeys(atoms.topology.atom(k).residue.name for k in atoms.kept.tolist())
    return "resname " + " ".join(map(repr, names))


def numbers_in_system(spec: FrameSpec, top: TopologyLike) -> np.ndarray:
    """For each atom of a model, its number from 0 in `top`."""
    from . import molecules

    return molecules.numbers_in_system(spec, top)
