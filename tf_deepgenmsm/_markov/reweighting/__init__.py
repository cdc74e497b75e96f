"""Equilibrium from the weights of biased runs, and rates from plain runs by detailed balance."""

from .checks import check_worth
from .estimate import estimate_from_pairs, estimate_reweighting
from .kinetics import ReweightedKinetics
from .plain_runs import PlainRuns, core_sequences, reversible_with
from .record import NO_RATES, Reweighting

__all__ = [
    "NO_RATES",
    "PlainRuns",
    "ReweightedKinetics",
    "Reweighting",
    "check_worth",
    "core_sequences",
    "estimate_from_pairs",
    "estimate_reweighting",
    "reversible_with",
]
