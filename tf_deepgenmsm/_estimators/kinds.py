"""The kinds of data. Runs get the first estimator that suits them, and a model keeps it."""

from typing import TYPE_CHECKING

from .._common.errors import InputError
from .._data import Trajectories
from .base import KineticsEstimator
from .hidden import HiddenEstimator
from .plain import PlainEstimator
from .refined import RefinedEstimator
from .restarted import RestartedEstimator
from .reweighted import ReweightedEstimator
from .samples import SamplesEstimator

if TYPE_CHECKING:
    from .._hyperparameters.prepared_data import PreparedData


def estimator_named(kind: str) -> KineticsEstimator:
    return {estimator.kind: estimator for estimator in _ESTIMATORS}[kind]


_ESTIMATORS: tuple[KineticsEstimator, ...] = (
    RefinedEstimator(estimator_named),
    SamplesEstimator(),
    RestartedEstimator(),
    ReweightedEstimator(),
    HiddenEstimator(),
    PlainEstimator(),
)


def estimator_for(
    data: Trajectories, adaptive: bool | None = False, hidden: bool | None = False
) -> KineticsEstimator:
    """Go by the runs, and by the options of `fit`."""
    estimator = next(estimator for estimator in _ESTIMATORS if estimator.suits(data, adaptive))
    if hidden and not estimator.learns_from_pairs:
        raise InputError(f"{data.names[0]}: --hidden is for plain runs, and these are {estimator.runs}")
    return HiddenEstimator() if hidden else estimator


def estimator_by_dynamics(
    first: KineticsEstimator, prepared: "PreparedData", features: str, lag: int | None
) -> KineticsEstimator:
    """Look again at runs of the kind `first`, now that their microstate MSM can be made."""
    is_hidden = first.kind == PlainEstimator.kind and HiddenEstimator().is_needed(prepared, features, lag)
    return HiddenEstimator() if is_hidden else first
