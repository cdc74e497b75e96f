"""A classical MSM on many small cells. It gives a fit its first guess, and then checks the result."""

from .basins import Basins
from .comparison import MissedProcess, compare
from .discretisation import slow_directions, spread_centres
from .first_guess import FirstGuess, favour_rare
from .frame_subset import FrameSubset, SubsetFeatures, thinning
from .msm import FineMSM
from .partition import hides_binding, lags_showing_binding

__all__ = [
    "Basins",
    "FineMSM",
    "FirstGuess",
    "FrameSubset",
    "MissedProcess",
    "SubsetFeatures",
    "compare",
    "favour_rare",
    "hides_binding",
    "lags_showing_binding",
    "slow_directions",
    "spread_centres",
    "thinning",
]
