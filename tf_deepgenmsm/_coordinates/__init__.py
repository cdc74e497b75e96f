"""Fixed layers between frames and what the networks see: features for χ, and the space in which G draws.

`Learned` picks both for a set of trajectories.
"""

from .base import Coordinates, Features, FixedLayer
from .choose import candidate_features, check_features, learn_coordinates, learn_features
from .contacts import TorsionsAndContacts
from .geometry import aligned
from .internal import ToCartesian, ToInternal, internal_layers

__all__ = [
    "Coordinates",
    "Features",
    "FixedLayer",
    "ToCartesian",
    "ToInternal",
    "TorsionsAndContacts",
    "aligned",
    "candidate_features",
    "check_features",
    "internal_layers",
    "learn_coordinates",
    "learn_features",
]
