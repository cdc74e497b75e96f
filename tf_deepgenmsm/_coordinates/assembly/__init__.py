"""Large molecules and complexes: a shape and soft torsions, from which whole frames are assembled."""

from .calibration import calibrate
from .learn import learn_assembled
from .space import AssembledCoordinates

__all__ = ["AssembledCoordinates", "calibrate", "learn_assembled"]
