"""Reading MD files and their topologies, through `MoleculeReader`. Importing this loads mdtraj."""

from .atoms import match_atoms
from .md_files import load_topology
from .md_gromacs import count_frames
from .md_pdb import pdb_chunks
from .quiet import quiet
from .reader import MoleculeReader

__all__ = ["MoleculeReader", "count_frames", "load_topology", "match_atoms", "pdb_chunks", "quiet"]
