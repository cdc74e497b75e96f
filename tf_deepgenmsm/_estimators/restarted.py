"""Short runs that were restarted from chosen frames: a microstate MSM gives their weights, π and K."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._common.errors import InputError
from .._common.findings import Finding, Remedy
from .._continuity import is_explored
from .._data import FrameStore, LaggedPairs, Trajectories, Weights, normalised_logs
from .._hyperparameters.choices import Hyperparameters
from .._hyperparameters.chooser import Chooser
from .._io.sources import Inputs
from .._markov import (
    Estimate,
    FirstGuess,
    FrameSubset,
    LumpedMSM,
    RestartsMSM,
    ReweightedEstimate,
    Reweighting,
    SubsetFeatures,
    likeliest_states,
    normalise_rows,
    with_crossings,
)
from .base import Resampler, Samples, TrainedModel
from .reweighted import ReweightedEstimator, reweighted

if TYPE_CHECKING:
    from .._hyperparameters.prepared_data import PreparedData

_SMALL = 100  # atoms, up to which torsions tell all
_FORMULA = (
    "Weights: the runs were restarted from chosen frames, so a microstate MSM weighs them and gives the "
    "rates. Crossings are not counted: they are the number that plain MD would need to be as precise."
)
_FIT_SAMPLES, _MOST_SAMPLES = 60, 200  # of a bootstrap: each solves a chain of hundreds of microstates
_WIDE = 0.6  # the standard error of ln π
_MOST_EVENTS = 1e6


@dataclass(frozen=True, eq=False, kw_only=True)
class RestartWeights(Weights):
    """The weights of restarted runs, with the MSM that gave them."""

    msm: RestartsMSM

    are_given: ClassVar[bool] = False


class RestartedEstimator(ReweightedEstimator):
    kind, runs = "restarted", "restarted"
    in_methods = (
        "The runs were restarted from chosen frames, so the transition matrix is that of a reversible "
        "microstate MSM, lumped by Hummer and Szabo's rule (J. Phys. Chem. B 119, 9029 (2015)). Its 95% "
        "intervals are from a Bayesian bootstrap over blocks of runs."
    )
    _UNSUITED = "restarted runs: it would learn the dynamics of the restarts"
    _SOUND = "The runs join all states both ways."

    def suits(self, data: Trajectories, adaptive: bool | None) -> bool:
        is_asked_for = is_explored(data) if adaptive is None else adaptive
        return is_asked_for or isinstance(data.weights, RestartWeights)

    def prepare(self, prepared: "PreparedData", features: str, lag: int | None) -> Trajectories:
        features_of = prepared.features_of(restart_features(prepared, features))
        return _with_weights(prepared.data, features_of, lag, prepared.seed)

    def choose(
        self, prepared: "PreparedData", features: str, lag: int | None, n_states: int | None
    ) -> Hyperparameters:
        """The MSM that weighed the runs has settled the features and the lag."""
        chooser, msm = Chooser(prepared), _msm(prepared.data)
        if n_states is None:
            n_states = len(msm.processes) + 1
            why = "a gap in the timescales follows their processes" if msm.resolved else "nothing is slow yet"
            chooser.explain_states(n_states, why)
        if lag is None:
            why = "after which the slow timescales grow by no more than their noise"
            if not msm.supports(2 * msm.lag):
                why = "the longest that these short runs allow"
            chooser.explain_lag(msm.lag, why)
        return chooser.chosen(restart_features(prepared, features), msm.lag, n_states)

    def features_to_try(self, prepared: "PreparedData", features: str) -> list[str]:
        return [restart_features(prepared, features)]

    def first_guess(
        self, prepared: "PreparedData", chosen: Hyperparameters, *, soft: bool = False
    ) -> FirstGuess:
        msm = _msm(prepared.data)
        return FirstGuess.crisp(msm, msm.states_of_microstates(chosen.n_states), chosen.n_states)

    def _chain(self, model: TrainedModel, data: Trajectories, seed: int) -> ReweightedEstimate:
        """Few runs cross by themselves, and those were helped. So crossings stand for the precision."""
        assert data.weights is not None
        chi = model.memberships(data.frames)
        lumped = _lumped(chi, data)
        (flux,) = lumped.fluxes(lumped.msm.lag, lumped.block_weights(0, seed))
        samples = lumped.flux_samples(_FIT_SAMPLES, seed)
        events = np.where(flux > 0, _events(samples), 0) * (1 - np.eye(len(flux)))
        record = Reweighting(
            formula=_FORMULA,
            temperature=None,
            frames=len(chi),
            effective_frames=data.weights.effective_frames,
            populations=flux.sum(1).tolist(),
            unknown=list(range(len(flux))) if lumped.msm.disconnected.any() else [],
            jumps=(events * lumped.msm.lag / 2).tolist(),
            shift=lumped.msm.lag,
            seed=seed,
        )
        counts = np.bincount(lumped.states, minlength=len(flux)).astype(np.float64)
        findings = tuple(_check_sampling(lumped, samples))
        estimate = ReweightedEstimate(normalise_rows(flux), counts, findings=findings, reweighting=record)
        estimate = with_crossings(estimate, chi, data, model.lag)
        times = [Estimate(normalise_rows(each)).timescales() for each in samples]
        each_way = [round(count / 2) for count in _events(np.array(times))]
        counted = zip(estimate.crossings or (), each_way)
        return replace(estimate, crossings=tuple(replace(seen, forward=n, backward=n) for seen, n in counted))

    def weighed(self, model: TrainedModel, data: Trajectories) -> Trajectories:
        if data.weights is not None:
            return data
        seed, known = reweighted(model.estimate).reweighting.seed, model.outputs(data.frames).known
        assert seed is not None
        if "weights" not in known:
            known["weights"] = _with_weights(data, model.features_of, model.lag, seed).weights
        return replace(data, weights=known["weights"])

    def shows_rates(self, estimate: Estimate, data: Trajectories) -> bool:
        return True

    def clock(self, dt: float, time_unit: str) -> None:
        return None  # thousands of short runs, each from a chosen frame, have no course to show

    def restarts_msm(
        self, model: TrainedModel, data: Trajectories, width: int, rng: np.random.Generator
    ) -> RestartsMSM:
        return _msm(data)

    def resampler(self, model: TrainedModel, data: Inputs | None) -> "_RestartsResampler":
        return _RestartsResampler(model, model.read(data))

    def samples(self, model: TrainedModel, data: Inputs | None, count: int, seed: int) -> Samples:
        """They show the error of the lag too."""
        resampler = self.resampler(model, data)
        fluxes = resampler.lumped.flux_samples(min(count, _MOST_SAMPLES), seed)
        return Samples(resampler.estimate, resampler.with_fluxes(fluxes))

    def _check_weights_of(self, data: Trajectories) -> list[Finding]:
        return []


def restart_features(prepared: "PreparedData", features: str = "auto") -> str:
    """Settle "auto" by a rule: a score would favour whatever the restarts happened to sample most."""
    if features != "auto":
        return features
    topology = prepared.data.topology
    return prepared.candidates[0 if topology is None or topology.n_atoms <= _SMALL else -1]


def all_features(data: Trajectories, features_of: Callable[[np.ndarray], np.ndarray]) -> SubsetFeatures:
    """Read those of every frame, since a few runs may be all that join two states."""
    return SubsetFeatures.read(data.frames, FrameSubset.of_all(data), features_of)


def _with_weights(
    data: Trajectories, features_of: Callable[[np.ndarray], np.ndarray], lag: int | None, seed: int
) -> Trajectories:
    shift = None if lag is None else LaggedPairs.of(data, lag, quiet=True).shift
    if data.weights is not None or data.biases:
        raise InputError(f"{data.names[0]}: --adaptive is for plain runs, and these have weights or a bias")
    msm, logs = RestartsMSM.learn(all_features(data, features_of), seed, shift), FrameStore((), np.float64)
    logs.append(np.log(msm.weights))
    return replace(data, weights=RestartWeights(normalised_logs(logs), msm=msm))


def _msm(data: Trajectories) -> RestartsMSM:
    assert isinstance(data.weights, RestartWeights)
    return data.weights.msm


def _lumped(chi: FrameStore, data: Trajectories) -> LumpedMSM:
    return LumpedMSM(_msm(data), likeliest_states(chi)[:], chi.shape[0])


def _events(samples: np.ndarray) -> np.ndarray:
    """Return the Poisson count that would have the relative error of these samples."""
    low, high = np.quantile(np.log(np.clip(samples, 1e-300, 1e300)), [0.16, 0.84], axis=0)
    return np.where(high > -600, 1 / (((high - low) / 2) ** 2 + 1 / _MOST_EVENTS), 0)


def _check_sampling(lumped: LumpedMSM, fluxes: np.ndarray) -> Iterator[Finding]:
    if disconnected := np.unique(lumped.states_of_microstates[lumped.msm.disconnected]).tolist():
        template = (
            "The runs don't lead both into and out of {states:states}, so the populations and the slowest "
            "timescale are unknown."
        )
        yield Finding.failed("weights.unjoined", template, states=disconnected).mended_by(Remedy.MORE_DATA)
    elif not lumped.msm.resolved:
        template = "The runs show no long-lived states yet."
        yield Finding.failed("weights.nothing_slow", template).mended_by(Remedy.MORE_DATA)
    elif rough := np.flatnonzero(np.log(fluxes.sum(2)).std(0) > _WIDE).tolist():
        template = "The population of {states:states} is uncertain by over a factor of 3."
        yield Finding.note("weights.rough", template, states=rough).mended_by(Remedy.MORE_DATA)


class _RestartsResampler(Resampler):
    def __init__(self, model: TrainedModel, data: Trajectories) -> None:
        super().__init__(model, data)
        self.lumped = _lumped(model.memberships(data.frames), data)

    def supports(self, lag: int) -> bool:
        return self.lumped.msm.supports(lag // self.data.stride)

    def block_weights(self, longest_lag: int, samples: int, seed: int) -> np.ndarray:
        return self.lumped.block_weights(min(samples, _MOST_SAMPLES // 8), seed)

    def estimates(self, lag: int, block_weights: np.ndarray) -> list[Estimate]:
        return self.with_fluxes(self.lumped.fluxes(lag // self.data.stride, block_weights))

    def with_fluxes(self, fluxes: np.ndarray) -> list[Estimate]:
        return [reweighted(self.estimate).with_chain(normalise_rows(flux), flux.sum(1)) for flux in fluxes]
