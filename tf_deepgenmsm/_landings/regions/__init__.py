"""The small regions from which a large molecule is drawn, and the conformers that each holds."""

from .regions import Regions

__all__ = ["Regions"]
