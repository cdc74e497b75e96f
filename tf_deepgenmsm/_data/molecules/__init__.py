"""Reading MD files and their topologies, through `MoleculeReader`. Importing this loads mdtraj."""

from .atoms import match_atoms
from .foreign import quiet
from .md_gromacs import count_frames
from .md_pdb import pdb_chunks
from .reader import MoleculeReader
from .topologies import load_topology

__all__ = ["MoleculeReader", "count_frames", "load_topology", "match_atoms", "pdb_chunks", "quiet"]
