"""Biased runs with weights: π from the weights, and rates from any plain runs, by detailed balance.

A frame counts wholly for its likeliest state. Otherwise the faint memberships of common frames could outweigh
a rare state's own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._common.errors import InputError, warnings_ignored
from .._common.findings import Finding, distinct
from .._data import FrameSpec, FrameStore, Trajectories, Weights, normalised_logs
from .._hyperparameters.choices import MOST_CHOSEN_STATES, Hyperparameters, find_plateau, plain_lag
from .._hyperparameters.chooser import Chooser
from .._inputs import read_trajectories, with_plain_runs
from .._io.sources import Inputs, Reading, TrainingReading
from .._io.tables import BIASED
from .._markov import (
    Estimate,
    FirstGuess,
    Kinetics,
    Landings,
    PlainRuns,
    ReweightedEstimate,
    Reweighting,
    check_worth,
    core_sequences,
    estimate_by_pair_weights,
    estimate_by_weights,
    likeliest_states,
    require_rates,
    reversible_with,
    with_crossings,
)
from .._weights import RememberedWeights
from .base import (
    Estimated,
    KineticsEstimator,
    Resampler,
    Samples,
    Settings,
    TrainedModel,
    independent_landings,
)

if TYPE_CHECKING:
    from .._hyperparameters.prepared_data import PreparedData


class ReweightedEstimator(KineticsEstimator):
    kind, result, runs = "reweighted", ReweightedEstimate, "biased"
    in_methods = (
        "Populations are the states' shares of the frames' weights, with 95% intervals from blocks of time. "
        "Any rates are from unbiased runs, by maximum likelihood in detailed balance with those populations "
        "(Trendelkamp-Schroer and Noé, Phys. Rev. X 6, 011009 (2016))."
    )
    learns_from_pairs = False
    _UNSUITED = "weights: it would learn the dynamics of the bias"
    _SOUND = "No drift of the fitted populations shows beyond their noise."
    _FAINT = 0.0

    def suits(self, data: Trajectories, adaptive: bool | None) -> bool:
        return data.weights is not None

    def choose(
        self, prepared: "PreparedData", features: str, lag: int | None, n_states: int | None
    ) -> Hyperparameters:
        """Biased dynamics have no timescales to go by, so the states are the basins of the free energy."""
        chooser, data = Chooser(prepared), prepared.data
        features = chooser.features(features, prepared.step())
        basins = prepared.basins(features, n_states or 2)
        if n_states is None:
            count = basins.separated(MOST_CHOSEN_STATES - 1)
            why = "the reweighted free energy has that many clear basins"
            if not count:
                why = "the frames show no basins, so the states will mean little. Save frames more often"
            n_states = max(count, 1) + 1
            chooser.explain_states(n_states, why, settled=count > 0)
        shift = 1 if lag is None else lag // data.stride
        if lag is None and (plain_runs := _weights(data).plain_runs):
            subset = basins.microstate_msm.subset
            is_plain = np.isin(data.runs_of(subset.frames), plain_runs)
            shift = subset.step * plain_lag(basins, n_states, is_plain)
            why = "by which the motions inside the states have died away, as far as the plain runs allow"
            chooser.explain_lag(shift, why)
        return chooser.chosen(features, shift, n_states)

    def with_timed_lag(self, pooled: "PreparedData", chosen: Hyperparameters) -> Hyperparameters:
        data = pooled.data
        lag = data.stride * find_plateau(pooled.microstate_msm(chosen.features, pooled.step())).shift
        template = "Lag: {time:exact_time}, by the timescales of the plain systems."
        reason = Finding.passed("choices.lag", template, time=lag * data.dt, unit=data.time_unit)
        return replace(chosen, lag=lag, reasons=chosen.reasons | {"lag": reason})

    def for_system(
        self, system: "PreparedData", shared: Hyperparameters, horizon: int
    ) -> tuple[Hyperparameters, None]:
        """Its lag is its own."""
        lag = self.choose(system, shared.features, None, shared.n_states).lag
        reasons = {topic: reason for topic, reason in shared.reasons.items() if topic != "lag"}
        return replace(shared, lag=lag, reasons=reasons), None

    def first_guess(
        self, prepared: "PreparedData", chosen: Hyperparameters, *, soft: bool = False
    ) -> FirstGuess:
        basins = prepared.basins(chosen.features, chosen.n_states)
        states = basins.states_of_microstates(chosen.n_states)
        return FirstGuess.crisp(basins.microstate_msm, states, chosen.n_states)

    def _state_weights(self, chi: FrameStore, data: Trajectories, frames: slice) -> np.ndarray:
        return np.bincount(chi.own_at(frames).argmax(1), _weights(data)[frames], chi.shape[0])

    def _estimate(self, model: TrainedModel, data: Trajectories, settings: Settings) -> Estimated:
        estimate, chi = self._chain(model, data, settings.seed), model.memberships(data.frames)
        if settings.may_lack_states:
            record = estimate.reweighting
            unknown = sorted({*record.unknown, *record.weightless})
            estimate = replace(estimate, reweighting=replace(record, unknown=unknown))
        return estimate, _landings(estimate, chi, _weights(data), data.frames, settings)

    def _chain(self, model: TrainedModel, data: Trajectories, seed: int) -> ReweightedEstimate:
        """Estimate π and K. The crossings are those of the plain runs, if there are any."""
        estimate = estimate_by_weights(model.memberships(data.frames), data, model.lag)
        counted = data if data.plain is None else data.plain
        return with_crossings(estimate, model.memberships(counted.frames), counted, model.lag)

    def estimate_from_pairs(
        self, x: FrameStore, chi: FrameStore, pair_weights: FrameStore, settings: Settings
    ) -> Estimated:
        """Estimate π from loose pairs. Each weight is that of x, and `chi` [N, 2, m] is of both ends."""
        weights = Weights(normalised_logs(pair_weights.map(np.log)))
        estimate = estimate_by_pair_weights(chi, weights)
        return estimate, _landings(estimate, chi.map(lambda ends: ends[:, 0]), weights, x, settings)

    def review(self, model: TrainedModel, data: Trajectories, kinetics: Kinetics) -> list[Finding]:
        return [finding for finding in kinetics.estimate.bias_findings if finding.fails]

    def read(
        self, estimate: Estimate, spec: FrameSpec, data: Inputs | None, reading: Reading
    ) -> Trajectories:
        """The model knows its temperature, and the weights of the runs that it was fitted to."""
        record = reweighted(estimate).reweighting
        if isinstance(data, Trajectories):
            return _recalled(read_trajectories(data, like=spec, **reading), record)
        remembered: TrainingReading = {"temperature": record.temperature, "energy_unit": record.energy_unit}
        warm: TrainingReading = {**remembered, **reading}
        if any(reading.get(name) is not None for name in ("bias", "weights", "windows")):
            return read_trajectories(data, like=spec, **warm)
        bare: TrainingReading = {**reading, "plain": None, "temperature": None, "energy_unit": None}
        with warnings_ignored(BIASED):
            runs = _recalled(read_trajectories(data, like=spec, **bare), record)
        if runs.weights is None:
            return read_trajectories(data, like=spec, **warm) if runs.biases else runs
        plain = reading.get("plain")
        return runs if plain is None else with_plain_runs(runs, plain, reading)

    def require_suitable(self, data: Trajectories) -> None:
        _weights(data)

    def observe(self, model: TrainedModel, data: Trajectories) -> ReweightedEstimate:
        """A model that saw whole runs keeps their crossings. For any other, `data` supply the errors too."""
        if (estimate := reweighted(model.estimate)).crossings is not None:
            return estimate
        self.require_suitable(data)
        found = estimate_by_weights(model.memberships(data.frames), data, model.lag)
        fitted = estimate.reweighting
        record = replace(
            found.reweighting, populations=fitted.populations, unknown=fitted.unknown, jumps=None
        )
        observed = reweighted(super().observe(model, data)).with_findings("weights", found.findings)
        return replace(observed, reweighting=record)

    def assignments(self, chi: np.ndarray) -> np.ndarray:
        return np.eye(chi.shape[1])[chi.argmax(1)]

    def frame_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        weights, pi = _weights(data)[:], model.estimate.stationary_distribution
        states = likeliest_states(model.memberships(data.frames))[:]
        weights *= (pi / np.maximum(np.bincount(states, weights, len(pi)), 1e-300))[states]
        return weights / weights.sum()

    def landing_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        estimate, states = model.estimate, likeliest_states(model.memberships(data.frames))[:]
        within_state = self.frame_weights(model, data) / estimate.stationary_distribution[states]
        return within_state[:, None] * estimate.transition_matrix.T[states]

    def shows_rates(self, estimate: Estimate, data: Trajectories) -> bool:
        return estimate.has_rates and data.plain is not None

    def clock(self, dt: float, time_unit: str) -> tuple[float, str, str] | None:
        return 1, "frames", " A biased run's stays say nothing of lifetimes."

    def resampler(self, model: TrainedModel, data: Inputs | None) -> Resampler:
        require_rates(model.estimate, "timescales to test")
        return _PlainRunsResampler(model, model.read(data))

    def samples(self, model: TrainedModel, data: Inputs | None, count: int, seed: int) -> Samples:
        """The errors are those that the fit found, of the weights and of the plain runs' counts."""
        estimate = reweighted(model.estimate)
        if not (record := estimate.reweighting).covariance:
            if data is None:
                raise InputError(
                    "the model saw only loose pairs, so its intervals need the runs, read with their weights"
                )
            record = self.observe(model, model.read(data)).reweighting
        rng = np.random.default_rng(seed)
        return Samples(estimate, [estimate.sample(pi, rng) for pi in record.population_samples(count, rng)])

    def checks(self, model: TrainedModel, data: Trajectories, observed: Estimate) -> list[Finding]:
        """The populations are those of the fit. The weights of other `data` must be sound too."""
        found, summary = reweighted(observed).weight_findings, reweighted(observed).reweighting.summary
        failures = distinct(each for each in [*found, *self._check_weights_of(data)] if each.fails)
        notes = [each for each in found if not each.fails]
        if _weights(data).plain_runs and not observed.has_rates:
            template = "The plain runs were not used: the model was fitted without any."
            notes.insert(0, Finding.note("weights.plain_unused", template))
        sound = Finding.passed("weights.sound", f"{summary.template} {self._SOUND}", **summary.figures)
        return [*failures, *notes, summary] if failures else [sound, *notes]

    def _check_weights_of(self, data: Trajectories) -> list[Finding]:
        return [*_weights(data).findings, *check_worth(_weights(data).effective_frames)]


def reweighted(estimate: Estimate) -> ReweightedEstimate:
    assert isinstance(estimate, ReweightedEstimate)
    return estimate


def _weights(data: Trajectories) -> Weights:
    if data.weights is None or len(data.weights.plain_runs) == len(data):
        raise InputError(
            f"{data.names[0]}: the model is reweighted, but these frames have no weights. Give the biased "
            "runs as they were fitted, with the same --stride, --begin and --end, or give --bias or --weights"
        )
    return data.weights


def _recalled(runs: Trajectories, record: Reweighting) -> Trajectories:
    weights = None if runs.weights else RememberedWeights(record.remembered).weights_of(runs)
    return runs if weights is None else replace(runs, weights=weights)


def _landings(
    estimate: Estimate, chi: FrameStore, weights: Weights, frames: FrameStore, settings: Settings
) -> Landings:
    """Draw a pool in which qᵢⱼ is the equilibrium inside state j, whatever i is."""
    m, N = estimate.n_states, len(chi)
    floor = 1e-30 * sum(chunk.sum() for chunk in weights.chunks()) / N  # a weightless state has frames too

    def shares() -> Iterator[np.ndarray]:
        for memberships, w in zip(chi.chunks(), weights.chunks(chi.chunk_frames)):
            yield np.eye(m)[memberships.argmax(1)] * (w[:, None] + floor)

    return independent_landings(estimate, shares, frames, settings)


class _PlainRunsResampler(Resampler):
    """π is fixed too, and only the plain runs are counted."""

    def __init__(self, model: TrainedModel, data: Trajectories) -> None:
        super().__init__(model, data)
        if not _weights(data).plain_runs:
            raise InputError(f"{data.names[0]}: the test needs the plain runs too; give them with --plain")
        cores = core_sequences(model.memberships(data.frames), data)
        self._runs = PlainRuns(cores, data, self.estimate.stationary_distribution)

    def supports(self, lag: int) -> bool:
        """Most pairs must end inside their run, since the others are carried on by the model itself."""
        shift, lengths = lag // self.data.stride, self._runs.lengths
        is_enough = ((lengths - 1) // shift).sum() >= self._fewest_pairs
        return bool(is_enough and np.maximum(lengths - shift, 0).sum() >= lengths.sum() / 2)

    def block_weights(self, longest_lag: int, samples: int, seed: int) -> np.ndarray:
        blocks = self._runs.lengths.sum() * self.data.stride // (10 * longest_lag)
        return self._bootstrap(blocks, samples, seed)

    def estimates(self, lag: int, block_weights: np.ndarray) -> list[Estimate]:
        by_block = self._runs.jumps(lag // self.data.stride, block_weights.shape[1])
        pi = self.estimate.stationary_distribution
        matrices = (reversible_with(pi, counts) for counts in np.tensordot(block_weights, by_block, 1))
        return [replace(self.estimate, transition_matrix=K) for K in matrices]
