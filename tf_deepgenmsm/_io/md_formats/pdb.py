"""PDB files a model at a time. mdtraj's reader holds every model in memory, and only the first box."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mdtraj
import numpy as np

from ..._chemistry import residue_number
from ..._common.errors import InputError
from ..sources import Chunk, drop_last_frame, line_blocks
from .boxes import box_vectors
from .mdtraj_calls import quiet

_ATOM, _MODEL_EDGE = ("ATOM  ", "HETATM"), ("END", "MODEL")


def _lines(path: Path) -> Iterator[str]:
    return (line for block in line_blocks(path) for line in block)


def _is_atom(line: str) -> bool:
    return line.startswith(_ATOM) or (line.startswith("ATOM ") and line[5:6].isdigit())


def pdb_topology(path: Path) -> mdtraj.Topology:
    """From the first model, and the CONECT records wherever they are."""
    first: list[str] = []
    links: dict[str, None] = {}
    inside = True
    for line in _lines(path):
        if line.startswith("CONECT"):
            links[line.rstrip() + "\n"] = None
        elif inside and (_is_atom(line) or (first and line.startswith("TER"))):
            first.append(line.rstrip("\n") + "\n")
        elif first and line.startswith(_MODEL_EDGE):
            inside = False
    if not first:
        raise InputError(f"{path}: holds no ATOM or HETATM records")
    with tempfile.TemporaryDirectory() as folder:
        single = Path(folder, "first.pdb")
        single.write_text("".join([*first, *links, "END\n"]), "ascii", "replace")
        with quiet():
            topology = mdtraj.load_pdb(str(single)).topology
    if any(line[26:27].isalpha() for line in first):
        _add_insertion_codes(topology, [line for _, line in next(_models(path))[0]])
    return topology


def _add_insertion_codes(topology: mdtraj.Topology, atom_lines: list[str]) -> None:
    for atom, line in zip(topology.atoms, atom_lines):
        if line[26].isalpha():
            atom.residue.resSeq = residue_number(atom.residue.resSeq, line[26])


def _models(path: Path) -> Iterator[tuple[list[tuple[int, str]], str, str]]:
    """The numbered atom lines, the CRYST1 line and the title of each model."""
    atoms: list[tuple[int, str]] = []
    cell, title, placed = "", "", set()
    for number, line in enumerate(_lines(path), 1):
        if _is_atom(line):
            if line[16:17].strip():  # of an atom's alternate locations, the first counts
                if (key := line[12:16] + line[21:27]) in placed:
                    continue
                placed.add(key)
            atoms.append((number, line))
        elif line.startswith("CRYST1"):
            cell = line
        elif line.startswith("TITLE"):
            title = line
        elif atoms and line.startswith(_MODEL_EDGE):
            yield atoms, cell, title
            atoms, title, placed = [], "", set()
    if atoms:
        yield atoms, cell, title


def _position(line: str) -> tuple[float, float, float] | None:
    try:
        return (float(line[30:38]), float(line[38:46]), float(line[46:54])) if len(line) >= 54 else None
    except ValueError:
        return None


def _box(cell: str) -> np.ndarray | None:
    try:
        values = np.array(
            [[float(cell[a:b]) for a, b in zip((6, 15, 24, 33, 40, 47), (15, 24, 33, 40, 47, 54))]]
        )
    except ValueError:
        return None
    return box_vectors(values[:, :3] / 10, values[:, 3:])


def pdb_chunks(path: Path) -> Iterator[Chunk]:
    models, n_atoms = _models(path), 0
    for frame, (atoms, cell, title) in enumerate(models):
        positions = [_position(line) for _, line in atoms]
        n_atoms = n_atoms or len(atoms)
        if len(atoms) != n_atoms or None in positions:
            if frame and len(atoms) <= n_atoms and None not in positions[:-1] and next(models, None) is None:
                return drop_last_frame(path, frame)
            if None in positions:
                raise InputError(f"{path}: line {atoms[positions.index(None)][0]} has damaged coordinates")
            place = f"frame {frame} (line {atoms[0][0]})"
            raise InputError(f"{path}: {place} has {len(atoms):,} atoms, but frame 0 has {n_atoms:,}")
        stamp = re.search(r"\bt=\s*(\d+\.?\d*)", title)  # as GROMACS writes it
        xyz = (np.array([positions]) / 10).astype(np.float32)
        yield Chunk(xyz, np.array([float(stamp[1])]) if stamp else None, _box(cell))
