"""Runs of any other kind, whose weights experiment has corrected: π from those, and K in balance with it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._common.errors import InputError
from .._common.findings import Finding
from .._data import FrameSpec, Trajectories, Weights
from .._io.sources import Inputs, Reading
from .._markov import (
    Estimate,
    RefinedEstimate,
    Refinement,
    ReweightedEstimate,
    Reweighting,
    likeliest_states,
    normalise_rows,
    rebalanced,
    with_crossings,
)
from .._weights import RememberedWeights
from .base import KineticsEstimator, TrainedModel
from .reweighted import ReweightedEstimator

_FORMULA = "Weights: refined by experiment."
DEGREES = 19  # of freedom in the errors, as of twenty blocks


@dataclass(frozen=True, eq=False, kw_only=True)
class RefinedWeights(Weights):
    """Weights with all that `refine` knows of them.

    Attributes:
        own: those that the runs had before, if any.
        prior: the estimate from the runs alone.
        covariance: of ln π.
    """

    own: Weights | None
    prior: Estimate
    refinement: Refinement
    covariance: np.ndarray

    are_given = False

    @property
    def unrefined(self) -> Weights | None:
        return self.own

    def on(self, runs: Trajectories) -> Trajectories:
        plain_runs = () if self.own is None else self.own.plain_runs
        return replace(runs, weights=replace(self, plain_runs=plain_runs))


class RefinedEstimator(ReweightedEstimator):
    """`named` gives the estimator of the unrefined model, which still reads the runs."""

    kind = runs = "refined"
    result: ClassVar[type[ReweightedEstimate]] = RefinedEstimate
    in_methods = (
        "The frames were reweighted to agree with measurements, by the least relative entropy (Hummer and "
        "Köfinger, J. Chem. Phys. 143, 243150 (2015)). Any rates are the likeliest in detailed balance with "
        "the new populations, given the flux of the unrefined model. The 95% intervals hold the errors of "
        "sampling and of the measurements to first order, and let a barrier move with either state."
    )

    def __init__(self, named: Callable[[str], KineticsEstimator]) -> None:
        self._named = named

    def suits(self, data: Trajectories, adaptive: bool | None) -> bool:
        return isinstance(data.weights, RefinedWeights)

    def _chain(self, model: TrainedModel, data: Trajectories, seed: int) -> RefinedEstimate:
        weights, chi = data.weights, model.memberships(data.frames)
        assert isinstance(weights, RefinedWeights)
        prior, states, m = weights.prior, likeliest_states(chi)[:], chi.shape[0]
        pi = normalise_rows(np.bincount(states, weights[:], m)) + 1e-30
        record = replace(
            _evidence(prior, model.lag // data.stride),
            formula=_FORMULA,
            frames=int(np.isfinite(weights.logs[:]).sum()),
            effective_frames=weights.effective_frames,
            populations=pi.tolist(),
            unknown=prior.unknown_populations,
            covariance=weights.covariance.tolist(),
            degrees=DEGREES,
            so_far=[],
            remembered=RememberedWeights.of(data, any_size=True).runs,
        )
        estimate = RefinedEstimate(
            rebalanced(prior, np.array(weights.refinement.before), pi),
            np.bincount(states, minlength=m).astype(np.float64),
            prior.crossings,
            prior.pairs_per_crossing,
            prior.transitions,
            findings=weights.findings,
            reweighting=record,
            prior=prior,
            refinement=weights.refinement,
        )
        if (plain := data.plain) is None:
            return estimate
        return with_crossings(estimate, model.memberships(plain.frames), plain, model.lag)

    def read(
        self, estimate: Estimate, spec: FrameSpec, data: Inputs | None, reading: Reading
    ) -> Trajectories:
        data, prior = data.unrefined if isinstance(data, Trajectories) else data, estimate.unrefined
        return self._named(prior.kind).read(prior, spec, data, reading)

    def weighed(self, model: TrainedModel, data: Trajectories) -> Trajectories:
        """The model remembers each run's weights, so it needs no measurement or table of values again."""
        estimate = _refined(model.estimate)
        record, runs = estimate.reweighting, self._named(estimate.prior.kind).weighed(model, data.unrefined)
        if (remembered := RememberedWeights(record.remembered).weights_of(runs)) is None:
            raise InputError(
                f"{data.names[0]}: the model is refined, and knows the weights only of the runs that it was "
                "refined on. Give those, with the same --stride, --begin and --end"
            )
        return RefinedWeights(
            remembered.logs,
            findings=tuple(estimate.findings_on("refinement")),
            own=runs.weights,
            prior=estimate.prior,
            refinement=estimate.refinement,
            covariance=np.array(record.covariance),
        ).on(runs)

    def require_suitable(self, data: Trajectories) -> None:
        """`weighed` has refused any other runs."""

    def checks(self, model: TrainedModel, data: Trajectories, observed: Estimate) -> list[Finding]:
        return _refined(observed).refinement_findings


def _refined(estimate: Estimate) -> RefinedEstimate:
    assert isinstance(estimate, RefinedEstimate)
    return estimate


def _evidence(prior: Estimate, shift: int) -> Reweighting:
    """Return a record with the jumps on which the prior's rates rest."""
    if isinstance(prior, ReweightedEstimate):
        return prior.reweighting
    jumps = prior.effective_counts[:, None] * prior.transition_matrix
    return Reweighting("", None, 0, 0, [], jumps=jumps.tolist(), shift=shift)
