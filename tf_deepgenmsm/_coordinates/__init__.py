"""Fixed layers between frames and what the networks see: features for χ, and the space in which G draws."""

from .assembly import AssembledCoordinates, Draws, calibrate
from .base import Coordinates, Features, FixedLayer
from .choose import (
    COORDINATES,
    candidate_features,
    check_features,
    learn_coordinates,
    learn_features,
    learn_ligand_features,
    plain_coordinates,
)
from .features import (
    CONTACT_REACH,
    Contacts,
    Distances,
    LigandContacts,
    ShapeAndLigand,
    Torsions,
    TorsionsAndContacts,
    stretch_means,
)
from .geometry import aligned
from .internal import (
    DistancePotential,
    MolecularCoordinates,
    ToCartesian,
    ToInternal,
    internal_layers,
    learn_potential,
)
from .stiff import is_soft, rounded_like, wrapped
