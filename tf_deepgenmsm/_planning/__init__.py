"""What is settled before any network is trained: the features, the lag and the number of states.

`Learned` holds the layers and fine MSMs of one data set, and `make_plan` reads the choices off them.
"""

from .learned import Learned
from .plan import Plan, make_plan

__all__ = ["Learned", "Plan", "make_plan"]
