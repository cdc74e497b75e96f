"""The landing densities qᵢ: where the system is, one lag after state i.

Each way of drawing from them is a `Landing` in a file of its own. `choose` lists the generators.
"""

from .assembled import AssembledGenerator
from .base import Landing
from .choose import generator_named, new_generator
from .generator import Generator, Wanted
from .jump import GROUP_SIZE, GROUPS, JumpGenerator
from .paper import PaperGenerator
from .pool import Pool, flattened, pool_size
from .resampled import Resampled
from .torsions import TorsionGenerator

__all__ = [
    "GROUPS",
    "GROUP_SIZE",
    "AssembledGenerator",
    "Generator",
    "JumpGenerator",
    "Landing",
    "PaperGenerator",
    "Pool",
    "Resampled",
    "TorsionGenerator",
    "Wanted",
    "flattened",
    "generator_named",
    "new_generator",
    "pool_size",
]
