"""Large molecules and complexes: a shape and soft torsions, from which whole frames are assembled."""

from .calibration import Draws, calibrate
from .learn import learn_assembled
from .space import AssembledCoordinates
