"""A fine classical MSM, on many small cells. It guides a fit, and needs no TensorFlow."""

from .cells import slow_directions, spread_centres
from .choices import (
    LONGEST_HORIZON,
    Outlook,
    choose_crispness,
    choose_horizon,
    kept_processes,
    level_off,
    resolved_processes,
    settling_lag,
)
from .comparison import Fault, compare
from .guide import Guide, favour_rare
from .series import Selection, Series, thinning
from .survey import Survey

__all__ = [
    "LONGEST_HORIZON",
    "Fault",
    "Guide",
    "Outlook",
    "Selection",
    "Series",
    "Survey",
    "choose_crispness",
    "choose_horizon",
    "compare",
    "favour_rare",
    "kept_processes",
    "level_off",
    "resolved_processes",
    "settling_lag",
    "slow_directions",
    "spread_centres",
    "thinning",
]
