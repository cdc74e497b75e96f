"""What every model has, whichever way it lands: χ, K, and perhaps γ."""

from .chi import Encoder, ends_in_softmax
from .gamma import GammaLayer, GammaNormaliser
from .markov_chain import AddTable, MarkovChain
from .states import States

__all__ = ["AddTable", "Encoder", "GammaLayer", "GammaNormaliser", "MarkovChain", "States", "ends_in_softmax"]
