"""What tells residues and chains apart, beyond what mdtraj keeps: insertion codes, and chains' names."""

import re
import string
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from .residues import symbol_of

if TYPE_CHECKING:
    import mdtraj
    from mdtraj.core.topology import Atom, Residue

_LETTERS = string.ascii_uppercase + string.ascii_lowercase + string.digits


class ResidueNumber(int):
    """A number with an insertion code, such as 60A.

    mdtraj has no place for the code. But it hands `resSeq` on unchanged, and prints it in a residue's name.
    """

    code: str

    def __new__(cls, number: int, code: str = "") -> Self:
        self = super().__new__(cls, number)
        self.code = code
        return self

    def __str__(self) -> str:
        return f"{int(self)}{self.code}"

    def __format__(self, spec: str) -> str:
        return format(int(self), spec) if spec else str(self)


def residue_number(number: int, code: str) -> int:
    return ResidueNumber(number, code.strip()) if code.strip() else int(number)


def parse_residue_number(text: str) -> int | None:
    match = re.fullmatch(r"(-?\d+)([A-Za-z]?)", text.strip())
    return match and residue_number(int(match[1]), match[2])  # type: ignore[return-value]


def insertion_code(residue: "Residue") -> str:
    return residue.resSeq.code if isinstance(residue.resSeq, ResidueNumber) else ""


def chain_letters(topology: "mdtraj.Topology") -> list[str]:
    """One character for each chain: its own, or else one that no other has."""
    own = [(chain.chain_id or "").strip() for chain in topology.chains]
    spare = [letter for letter in _LETTERS if letter not in own] or list(_LETTERS)
    return [name if len(name) == 1 else spare[k % len(spare)] for k, name in enumerate(own)]


def residue_names(topology: "mdtraj.Topology") -> list[str]:
    """Such as TRP2, or B:TRP2 if chains share names. One that is still ambiguous gets its index: TRP2#7."""
    residues, letters = list(topology.residues), chain_letters(topology)
    names = [str(residue) for residue in residues]
    chains = [(r.chain.chain_id or "").strip() or r.segment_id or letters[r.chain.index] for r in residues]
    if len(set(zip(chains, names))) > len(set(names)):
        names = [f"{chain}:{name}" for chain, name in zip(chains, names)]
    copies = Counter(names := [as_ascii(name) for name in names])
    return [f"{name}#{k}" if copies[name] > 1 else name for k, name in enumerate(names)]


def as_ascii(name: str) -> str:
    return name.encode("ascii", "replace").decode()


def topology_of(atoms: Sequence["Atom"], bonds: np.ndarray) -> "mdtraj.Topology":
    """Some atoms, with `bonds` numbered among them. mdtraj's own `subset` forgets the chains' names."""
    import mdtraj

    topology, made, last = mdtraj.Topology(), [], None
    for atom in atoms:
        if last is None or atom.residue.chain is not last.chain:
            chain = topology.add_chain(atom.residue.chain.chain_id)
        if atom.residue is not last:
            last = atom.residue
            residue = topology.add_residue(last.name, chain, last.resSeq, last.segment_id)
        made.append(topology.add_atom(atom.name, mdtraj.element.get_by_symbol(symbol_of(atom)), residue))
    for a, b in bonds.tolist():
        topology.add_bond(made[a], made[b])
    return topology


def bonds_of(topology: "mdtraj.Topology") -> np.ndarray:
    return np.array([(a.index, b.index) for a, b in topology.bonds], int).reshape(-1, 2)


def pairs_within(pairs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The pairs that lie within `mask`, numbered within it."""
    return (np.cumsum(mask) - 1)[pairs[mask[pairs].all(1)]]
