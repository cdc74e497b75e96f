"""Plain runs: K by rewiring over all the lagged pairs, π from K, and errors from a block bootstrap."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._common.errors import InputError, warn
from .._common.findings import Finding
from .._common.time_units import is_time_unit
from .._data import FrameSpec, FrameStore, LaggedPairs, Trajectories, end_to_end
from .._hyperparameters.choices import Hyperparameters
from .._hyperparameters.chooser import Chooser
from .._inputs import read_trajectories
from .._io.sources import Inputs, Reading
from .._markov import (
    BinnedLikelihood,
    CountsOf,
    Estimate,
    FirstGuess,
    FrameSubset,
    Kinetics,
    Landings,
    RestartsMSM,
    Rewiring,
    SubsetFeatures,
    as_observed,
    connected_groups,
    count_levels,
    equilibration_ticks,
    make_reversible,
    membership_bins,
    nearest_centre,
    soft_sets,
    states_of_microstates,
    thinning,
    with_only,
    without_states,
    without_unvisited,
)
from .._weights import bias_beside
from .base import Estimated, KineticsEstimator, Resampler, Samples, Settings, TrainedModel

if TYPE_CHECKING:
    from .._hyperparameters.prepared_data import PreparedData

_POLISH_ITERATIONS = 30
_MOST_COUNTS, _COUNTS_AT_ONCE = 2**24, 2**19  # in the memory of a bootstrap
_MARGIN = 1.1  # a run has only half left its start when the states change


@dataclass(frozen=True)
class PairOutputs:
    """What K is estimated from, whether the pairs come from whole runs or from Keras's batches.

    Attributes:
        outputs: χ(x), χ(y) and log γ(y) of every pair: [N, 3, m].
        frames, last_frames: the store that holds every y, and the place in it of numbered pairs' y.
        counts_ahead: for the polish of our objective, on pairs that lie several lags apart.
    """

    outputs: FrameStore
    frames: FrameStore
    last_frames: Callable[[np.ndarray], np.ndarray]
    counts_ahead: CountsOf | None = None

    @classmethod
    def of_runs(cls, model: TrainedModel, data: Trajectories) -> "PairOutputs":
        pairs, per_frame = LaggedPairs.of(data, model.lag, quiet=True), model.outputs(data.frames)
        outputs = FrameStore((3, per_frame.shape[1]))
        for x, y in pairs.own_chunks(per_frame):
            outputs.append(np.concatenate([x[:, :1], y], 1))

        def counts_ahead(centres: np.ndarray) -> np.ndarray:
            bins = model.memberships(data.frames).map(partial(nearest_centre, centres=centres))
            return count_levels(bins, data, model.lag, model.horizon or 1, len(centres))[0]

        ahead = None if model.horizon is None else counts_ahead
        return cls(end_to_end(outputs, per_frame.workers), data.frames, pairs.last_frames, ahead)


class PlainEstimator(KineticsEstimator):
    kind = runs = "plain"
    result: ClassVar[type[Estimate]] = Estimate
    in_methods = (
        "The transition matrix was estimated by rewiring. Its 95% intervals are from a Bayesian bootstrap "
        "over blocks of time, with the states held fixed."
    )

    def suits(self, data: Trajectories, adaptive: bool | None) -> bool:
        return True

    def choose(
        self, prepared: "PreparedData", features: str, lag: int | None, n_states: int | None
    ) -> Hyperparameters:
        return Chooser(prepared).by_timescales(features, lag, n_states)

    def choose_for_states(
        self, prepared: "PreparedData", features: str, lag: int | None, states: np.ndarray, n_states: int
    ) -> Hyperparameters:
        chooser = Chooser(prepared)
        shift = chooser.lag_for(states) if lag is None else lag // prepared.data.stride
        return chooser.chosen(features, shift, n_states)

    def first_guess(
        self, prepared: "PreparedData", chosen: Hyperparameters, *, soft: bool = False
    ) -> FirstGuess:
        msm = prepared.msm_for(chosen)
        if soft:
            return FirstGuess.of(msm, soft_sets(msm.functions[:, : chosen.n_states - 1]))
        states = states_of_microstates(msm, chosen.n_states, loose_state=chosen.loose_state)
        return FirstGuess.crisp(msm, states, chosen.n_states)

    def _estimate(self, model: TrainedModel, data: Trajectories, settings: Settings) -> Estimated:
        estimate, landings = self.estimate_from_pairs(model, PairOutputs.of_runs(model, data), settings)
        if settings.may_lack_states:
            estimate = without_unvisited(estimate, model.memberships(data.frames), data, model.lag)
        return self.restricted(estimate, model, data), landings

    def estimate_from_pairs(self, model: TrainedModel, pairs: PairOutputs, settings: Settings) -> Estimated:
        """Estimate K and the landing densities. Pairs alone show no crossings."""
        rewiring = Rewiring(pairs.outputs)
        if settings.polish and pairs.counts_ahead:
            rewiring.polish_ahead(pairs.counts_ahead)
        elif settings.polish:
            rewiring.polish(_POLISH_ITERATIONS)
        K, counts = rewiring.rewire(), rewiring.counts()
        rng = np.random.default_rng(settings.seed)
        numbers, pool = rewiring.draw_pool(K, counts, settings.pool_size, rng)
        landed = pairs.last_frames(numbers)
        if settings.set_aside is not None:
            landed, pool = pool.without(landed, settings.set_aside.holds(landed), rng)
        landings = Landings(rewiring.normaliser, K, pool, pairs.frames[landed])
        return Estimate(make_reversible(K, counts) if model.reversible else K, counts), landings

    def restricted(self, estimate: Estimate, model: TrainedModel, data: Trajectories) -> Estimate:
        """Take out of K the jumps between states that no run joins that way, and count the crossings."""
        return as_observed(estimate, model.memberships(data.frames), data, model.lag)

    def review(self, model: TrainedModel, data: Trajectories, kinetics: Kinetics) -> list[Finding]:
        estimate = kinetics.estimate
        return [*estimate.connection_findings, *_one_way_advice(model, data, estimate), *kinetics.rarely_seen]

    def read(
        self, estimate: Estimate, spec: FrameSpec, data: Inputs | None, reading: Reading
    ) -> Trajectories:
        runs = read_trajectories(data, like=spec, **reading)
        if runs.weights is not None:
            raise InputError(
                f"{runs.names[0]}: has weights, but the model was fitted without; fit it with them"
            )
        return runs

    def frame_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        totals = np.sum([ratios.sum(0) for _, ratios in _landing_ratios(model, data)], 0)
        weights, scale = np.zeros(len(data.frames)), model.estimate.stationary_distribution / totals
        for landed, ratios in _landing_ratios(model, data):
            weights[landed] = ratios @ scale
        return weights

    def landing_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        weights = np.zeros((len(data.frames), model.outputs(data.frames).shape[1]))
        for landed, ratios in _landing_ratios(model, data):
            weights[landed] = ratios
        return weights / weights.sum(0)

    def restarts_msm(
        self, model: TrainedModel, data: Trajectories, width: int, rng: np.random.Generator
    ) -> RestartsMSM:
        shift = LaggedPairs.of(data, model.lag, quiet=True).shift
        step = thinning(data, width, shift)
        subset = FrameSubset.of(data, width, step, shift // step)
        series = SubsetFeatures.read(data.frames, subset, model.features_of)
        return RestartsMSM.learn(series, int(rng.integers(2**31)), shift // step)

    def resampler(self, model: TrainedModel, data: Inputs | None) -> "PlainResampler":
        return PlainResampler(model, model.read(data))

    def samples(self, model: TrainedModel, data: Inputs | None, count: int, seed: int) -> Samples:
        resampler = self.resampler(model, data)
        if not resampler.supports(model.lag):
            warn("the data span so few lags that the confidence intervals are themselves unreliable")
        weights = resampler.block_weights(model.lag, count, seed)
        return Samples(resampler.observed, resampler.estimates(model.lag, weights, model.horizon or 1)[1:])

    def checks(self, model: TrainedModel, data: Trajectories, observed: Estimate) -> list[Finding]:
        findings = [*observed.with_biases(data.biases).bias_findings, *bias_beside(data)]
        group = connected_groups(observed.transition_matrix, model.memberships(data.frames), data, model.lag)
        if group.max() + 1 > len(observed.closed_sets):
            template = "The model joins states that no run joins. Fit again, or add runs that do."
            findings.append(Finding.failed("crossings.false_join", template))
        return [*findings, *_one_way_advice(model, data, observed)]


class PlainResampler(Resampler):
    """The qᵢ are estimated afresh each time, on bins of χ. They hold most of the variance."""

    def __init__(self, model: TrainedModel, data: Trajectories) -> None:
        super().__init__(model, data)
        known = model.outputs(data.frames).known  # a report asks three times
        if "bins" not in known:
            known["bins"] = membership_bins(model.memberships(data.frames))
        self._bins, self._chi = known["bins"]
        m = self.estimate.n_states
        self._likelihood = BinnedLikelihood(self._chi, np.broadcast_to(self._chi, (m, *self._chi.shape)))

    @cached_property
    def observed(self) -> Estimate:
        has_seen_runs = self.estimate.transitions is not None
        return self.estimate if has_seen_runs else PlainEstimator().observe(self.model, self.data)

    def supports(self, lag: int) -> bool:
        shift, timeline = lag // self.data.stride, self.data.timeline
        apart = ((timeline.spans[1] - 1) // shift).sum()
        return bool(min(apart, timeline.pair_count(shift)) >= self._fewest_pairs)

    def block_weights(self, longest_lag: int, samples: int, seed: int) -> np.ndarray:
        """Blocks span several lags and the slowest timescale, where the data allow."""
        times = self.estimate.timescales(self.model.lag)
        length = max(10 * longest_lag, 2 * times[np.isfinite(times)].max(initial=0)) / self.data.stride
        room = _MOST_COUNTS // (len(self._chi) ** 2 * (self.model.horizon or 1).bit_length())
        return self._bootstrap(min(len(self._bins) // length, room), samples, seed)

    def estimates(self, lag: int, block_weights: np.ndarray, horizon: int = 1) -> list[Estimate]:
        """Each is fitted to pairs up to `horizon` lags apart."""
        by_block = count_levels(self._bins, self.data, lag, horizon, len(self._chi), block_weights.shape[1])
        whole = by_block.sum(0)[None]
        start = self._likelihood.maximise(whole, self._likelihood.first_guess(whole))
        seen = whole[0] > 0
        by_block = by_block[:, seen]
        estimates, size = [], max(1, _COUNTS_AT_ONCE // whole.size)
        for first in range(0, len(block_weights), size):
            weights = block_weights[first : first + size]
            counts = np.zeros((len(weights), *seen.shape))
            counts[:, seen] = weights @ by_block
            matrices = self._likelihood.rewire(self._likelihood.maximise(counts, start))
            estimates += [self._like_the_model(K, C[0].sum(1) @ self._chi) for K, C in zip(matrices, counts)]
        return estimates

    def _like_the_model(self, K: np.ndarray, counts: np.ndarray) -> Estimate:
        K = make_reversible(K, counts) if self.model.reversible else K
        K = without_states(K, np.isin(np.arange(len(K)), self.estimate.unvisited), counts)
        has_one_equilibrium = len(self.estimate.closed_sets) == 1
        return Estimate(with_only(K, self.estimate.reachable), None if has_one_equilibrium else counts)


def _landing_ratios(model: TrainedModel, data: Trajectories) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the frames that end a pair, in chunks, with their qᵢ / ρ."""
    pairs, outputs = LaggedPairs.of(data, model.lag, quiet=True), model.outputs(data.frames)
    for landed in map(pairs.last_frames, pairs.numbers(outputs.chunk_frames)):
        yield landed, model.landing_ratio(outputs[landed])


def _one_way_advice(model: TrainedModel, data: Trajectories, observed: Estimate) -> Iterator[Finding]:
    """Say what else it may mean that states were left for good: equilibration, or frames that were sorted."""
    if observed.is_joined or observed.transitions is None:
        return
    ticks = equilibration_ticks(observed, model.memberships(data.frames), data)
    if ticks and model.focus.ligand is None and (len(data) > 1 or 3 * ticks < len(data.frames)):
        frames = _rounded_up(math.ceil(_MARGIN * ticks * data.stride))
        begin = f"{frames * data.dt:.12g}{data.time_unit}" if is_time_unit(data.time_unit) else frames
        runs = "The run leaves its" if len(data) == 1 else "All runs leave their"
        remedy = (
            "raise --begin by {begin}" if "--begin" in data.window else "leave it out with --begin {begin}"
        )
        template = f"{runs} starting state for good. If that is equilibration, {remedy}."
        yield Finding.note("connection.equilibration", template, begin=begin)
    ways = np.count_nonzero(observed.transitions * (1 - np.eye(observed.n_states)))
    if len(data) == 1 and ways == observed.n_states - 1 > 1 and len(observed.closed_sets) == 1:
        yield Finding.note(
            "connection.sorted",
            "The frames pass through each state once. If they were sorted, as by clustering, they are no "
            "trajectory and have no kinetics: give them in the order of time.",
        )


def _rounded_up(frames: int) -> int:
    """Round up to two significant digits."""
    place = 10 ** max(len(str(frames)) - 2, 0)
    return -(-frames // place) * place
