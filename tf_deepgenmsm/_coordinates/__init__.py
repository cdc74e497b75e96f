"""Fixed layers between frames and what the networks see: features for χ, and the space in which G draws.

`Learned` picks both for a set of trajectories.
"""

from .base import Coordinates, Features
from .choose import Learned, check_features
from .geometry import aligned
from .internal import ToCartesian, ToInternal, internal_layers

__all__ = [
    "Coordinates",
    "Features",
    "Learned",
    "ToCartesian",
    "ToInternal",
    "aligned",
    "check_features",
    "internal_layers",
]
