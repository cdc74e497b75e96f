"""What each atom and residue is, whichever force field named it, and what tells residues and chains apart."""

import itertools
import re
import string
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Self

import mdtraj
import numpy as np
from mdtraj.core.topology import Atom, Residue
from scipy import sparse
from scipy.sparse import csgraph

_WATER = re.compile(r"HOH|H2O|DOD|WAT|SOL|TIP\w*|T[345]P\w*|TP[345]E?|SPC\w*|OPC3?|SWM4|P?W|WF")
_COSOLVENT = re.compile(r"DMSO?|MOH|MEOH?|EOH|ETOH?|CL3|CHCL3?|UREA?|ACN|TFE|GOL|SO4|PO4|NO3|NH4")
# CHARMM, Martini, GROMOS and Slipids name a lipid by its tails and head. PDB files may cut that short.
_LIPIDS = (
    r"[DLMOPSY][A-Z]P[ACEGIS]\d{0,2}[A-D]?|DPP|DMP|DLP|DOP|POP|POP[123]|PAP[1236]|SAP[12]|PIP[23]|[DP][A-Z]DG",
    r"[PSLNOAB]SM|[DP][A-Z](?:SM|CE|G[13S])|CER\w*|T[A-Z]CL\d?|P[A-Z]CL\d|CDL\d?|LPPC|[DP][A-Z]TAP|TOG|TRIO",
    r"PC|PE|PS|PGR|PGS|PH-|SPM|PA|OL|MY|ST|LAL?|AR|DHA|SA",  # the heads and tails of Amber's
    r"CHL1?|CHOL|CHO|CLR|CHSD|CHSP|ERGO?|SITO|STIG|CAMP|LANO",
    r"SDS|DPC|FOS\d*|LMT|[AB]?DDM|LMNG?|[AB]?OG|LDAO?|CHAPSO?|C8E\d|CTAB?|LMPG",  # detergents
)
_LIPID = re.compile("|".join(_LIPIDS))
_MANY = 10  # residues: fewer of a co-solvent, or of lipids, are ligands
_ION = re.compile(r"(LI|NA|K|RB|CS|MG|CA|SR|BA|ZN|F|CL|BR|I|SOD|POT|CLA|CAL|CES|LIT|IOD|ION)\d?[-+]?\d?")
_VIRTUAL = re.compile(r"M|MW\d?|M[NC][A-Z]?\d+|EP\w{0,2}|LP\w{0,2}")
_CHARMM_IONS = {"SOD": "Na", "POT": "K", "CES": "Cs", "LIT": "Li"}
_ION_ELEMENTS = "Li Na K Rb Cs Mg Ca Sr Ba Al Cr Mn Fe Co Ni Cu Zn Ag Cd Au Hg Pb Tl Gd Tb Eu F Cl Br I"
_ELEMENT_OF_ION = (
    {symbol.upper(): symbol for symbol in _ION_ELEMENTS.split()}
    | _CHARMM_IONS
    | {"CLA": "Cl", "CAL": "Ca", "C0": "Ca", "RUB": "Rb", "BAR": "Ba", "CAD": "Cd", "IOD": "I", "CIO": "Na"}
)
_OVERLOOKED = re.compile(rf"(ZN|MG|MN|FE|LI|K|RB|BA|F|BR|I|{'|'.join(_CHARMM_IONS)})\d*[-+]?")
CENTRES = ("CA", "BB")  # the atom or bead that stands for an amino acid
ORGANIC = ("H", "C", "N", "O", "S", "P")
_TRUSTED = ("D", "B", "F", "Si", "Cl", "Se", "Br", "I", "Co", "Cu", "Cr", "Ni", "Pt", *ORGANIC)
# Amber, CHARMM, GROMOS and OPLS mark termini with a letter in front, and protonation with one behind.
_STANDARD = "ALA ARG ASN ASP CYS GLN GLU GLY HIS ILE LEU LYS MET PHE PRO SER THR TRP TYR VAL"
_VARIANTS = "ASH GLH HID HIE HIP HSD HSE HSP CYX CYM LYN LSN ARN HYP AIB"
_AMINO_ACID = re.compile(rf"[NCD]?({'|'.join(f'{_STANDARD} {_VARIANTS}'.split())})\w?")
_PARENTS = {"ASH": "ASP", "GLH": "GLU", "CYX": "CYS", "CYM": "CYS", "LYN": "LYS", "LSN": "LYS", "ARN": "ARG"}
_PARENTS |= dict.fromkeys(("HID", "HIE", "HIP", "HSD", "HSE", "HSP"), "HIS")
_PARENTS |= {"NMA": "NME", "NAC": "NME", "CT3": "NME", "NHE": "NH2"}
_CAPS, _LARGEST_CAP = ("NMA", "NAC", "NH2", "NHE", "CT3"), 6
_NUCLEOTIDE = re.compile(r"[DR][ACGTU][35N]?|[ACGU][35N]?|D?(?:ADE|CYT|GUA|THY|URA)")
_LETTERS = string.ascii_uppercase + string.ascii_lowercase + string.digits


def symbol_of(atom: Atom) -> str:
    """Return the element, or "VS" for none. Formats without elements leave mdtraj to guess from names."""
    symbol = "VS" if atom.element is None else atom.element.symbol
    name = atom.name.upper().lstrip("0123456789")
    is_site = atom.residue.n_atoms > 1 and _VIRTUAL.fullmatch(name)
    if symbol == "VS" and not is_site and (match := _OVERLOOKED.fullmatch(name)):
        return _CHARMM_IONS.get(match[1]) or match[1].title()
    if atom.residue.n_atoms == 1:
        return "C" if name == "CA" and is_amino_acid(atom.residue) else _ion_element(atom.residue) or symbol
    if symbol not in ORGANIC and is_site:
        return "VS"
    # Inside a molecule, CA, NE or HG is far more often C, N or H than calcium, neon or mercury.
    return name[0] if name[:1] in ORGANIC and symbol not in _TRUSTED else symbol


def _ion_element(residue: Residue) -> str | None:
    """Return an ion's element by its residue's name (CA, Cl-, ZN2), or its atom's if that is "ION"."""
    name = residue.atom(0).name if residue.name.upper() == "ION" else residue.name
    return _ELEMENT_OF_ION.get(name) or _ELEMENT_OF_ION.get(name.upper().rstrip("0123456789+-"))


def is_ion(residue: Residue) -> bool:
    if residue.n_atoms > 1 or is_amino_acid(residue):
        return False
    metal = symbol_of(residue.atom(0)) not in (*ORGANIC, "VS", "B", "Ar", "Ne", "Kr", "Xe", "He")
    return metal or bool(_ION.fullmatch(residue.name.upper()))


def is_amino_acid(residue: Residue) -> bool:
    """Tell whether it is one, or a cap. Small molecules have such names (METH), so its atoms must agree."""
    if residue.is_protein:
        return True
    if (name := residue.name.upper()) in _CAPS:
        return residue.n_atoms <= _LARGEST_CAP and any(atom.name in ("N", "NT") for atom in residue.atoms)
    return bool(_AMINO_ACID.fullmatch(name)) and any(atom.name in CENTRES for atom in residue.atoms)


def is_nucleotide(residue: Residue) -> bool:
    return bool(_NUCLEOTIDE.fullmatch(residue.name.upper())) and residue.n_atoms > 1


def standard_name(residue: Residue) -> str:
    """Drop a name's marks for a terminus or for protonation. A nucleotide's is its base's letter."""
    name = residue.name.upper()
    if is_nucleotide(residue):
        return name[-3] if name[-3:] in ("ADE", "CYT", "GUA", "THY", "URA") else name.rstrip("35N")[-1]
    if is_amino_acid(residue) and (match := _AMINO_ACID.fullmatch(name)):
        name = match[1]
    return _PARENTS.get(name, name)


def _is_solvent(residue: Residue, copies: Counter[str]) -> bool:
    name = residue.name.upper()
    if residue.is_water or _WATER.fullmatch(name):
        return True
    if residue.n_atoms == 1 and not is_amino_acid(residue):
        return is_ion(residue)
    return copies[residue.name] >= _MANY and bool(_COSOLVENT.fullmatch(name))


def solute_of(topology: mdtraj.Topology) -> np.ndarray:
    """Tell whether each atom is neither solvent nor an ion. If that leaves none, all count."""
    copies = Counter(residue.name for residue in topology.residues)
    solute = np.zeros(topology.n_atoms, bool)
    for residue in topology.residues:
        if not _is_solvent(residue, copies):
            solute[[atom.index for atom in residue.atoms]] = True
    return solute if solute.any() else ~solute


def lipids_of(topology: mdtraj.Topology) -> np.ndarray:
    """Tell whether each atom is of a membrane or a micelle: a lipid, sterol or detergent among many."""
    names = {name for name in {r.name for r in topology.residues} if _LIPID.fullmatch(name.upper())}
    named = (residue for residue in topology.residues if residue.name in names)
    residues = [residue for residue in named if not _is_namesake_of_a_lipid(residue)]
    lipids = np.zeros(topology.n_atoms, bool)
    lipids[[atom.index for residue in residues for atom in residue.atoms]] = len(residues) >= _MANY
    if not lipids.any():
        return lipids
    molecules = molecule_labels(len(lipids), bonds_of(topology))
    return ~np.isin(molecules, molecules[~lipids])  # a polymer's units, such as PS, may be named like lipids


def _is_namesake_of_a_lipid(residue: Residue) -> bool:
    """Tell whether it is a lone atom such as argon, AR, or a rare amino acid such as DPP."""
    if residue.n_atoms == 1 and len(residue.name) == 2:
        return True
    return is_amino_acid(residue) and any(atom.name in CENTRES for atom in residue.atoms)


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


def insertion_code(residue: Residue) -> str:
    return residue.resSeq.code if isinstance(residue.resSeq, ResidueNumber) else ""


def chain_letters(topology: mdtraj.Topology) -> list[str]:
    """Return a character for each chain: its name, or else one that no other has."""
    given = [(chain.chain_id or "").strip() for chain in topology.chains]
    spare = [letter for letter in _LETTERS if letter not in given] or list(_LETTERS)
    return [name if len(name) == 1 else spare[k % len(spare)] for k, name in enumerate(given)]


def residue_names(topology: mdtraj.Topology) -> list[str]:
    """Name residues as TRP2, as B:TRP2 if chains share names, or if still ambiguous as TRP2#7."""
    residues, letters = list(topology.residues), chain_letters(topology)
    names = [str(residue) for residue in residues]
    chains = [(r.chain.chain_id or "").strip() or r.segment_id or letters[r.chain.index] for r in residues]
    if len(set(zip(chains, names))) > len(set(names)):
        names = [f"{chain}:{name}" for chain, name in zip(chains, names)]
    copies = Counter(names := [as_ascii(name) for name in names])
    return [f"{name}#{k}" if copies[name] > 1 else name for k, name in enumerate(names)]


def as_ascii(name: str) -> str:
    return name.encode("ascii", "replace").decode()


def occurrences(keys: Iterable[Hashable]) -> list[tuple[Hashable, int]]:
    """Pair each key, such as an atom's name, with the number of its occurrence, so that none repeats."""
    counters = defaultdict[Hashable, Iterator[int]](itertools.count)
    return [(key, next(counters[key])) for key in keys]


def topology_of(atoms: Sequence[Atom], bonds: np.ndarray) -> mdtraj.Topology:
    """Build one of some atoms, with `bonds` numbered among them. mdtraj's `subset` forgets chain names."""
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


def bonds_of(topology: mdtraj.Topology) -> np.ndarray:
    return np.array([(a.index, b.index) for a, b in topology.bonds], int).reshape(-1, 2)


def pairs_within(pairs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return the pairs that lie within `mask`, numbered within it."""
    return (np.cumsum(mask) - 1)[pairs[mask[pairs].all(1)]]


def molecule_labels(n_atoms: int, links: np.ndarray) -> np.ndarray:
    graph = sparse.csr_matrix((np.ones(len(links)), tuple(links.T)), (n_atoms, n_atoms))
    return csgraph.connected_components(graph, directed=False)[1]
