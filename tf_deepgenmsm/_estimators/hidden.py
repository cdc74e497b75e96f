"""Plain runs whose states overlap in what was measured: K, π and the qᵢ are those of a hidden Markov model.

χ is the chance of each state given one frame alone. Whatever follows a run uses the frames around it too.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import norm

from .._common.findings import Finding, Remedy
from .._data import FrameStore, Trajectories
from .._hyperparameters.choices import MOST_CHOSEN_STATES, Hyperparameters, candidate_lags
from .._hyperparameters.chooser import Chooser
from .._io.sources import Inputs
from .._markov import (
    EMPTY,
    Estimate,
    FirstGuess,
    HiddenEstimate,
    HiddenSearch,
    Kinetics,
    MicrostateMSM,
    estimate_hidden,
    find_overlap,
    fitted_sequences,
    likeliest_states,
    normalise_rows,
    symbols_of,
)
from .base import Estimated, Resampler, Samples, Settings, TrainedModel, independent_landings
from .plain import PlainEstimator, PlainResampler

if TYPE_CHECKING:
    from .._hyperparameters.prepared_data import PreparedData

_FEWEST_PAIRS = 200  # for the test of overlap to be tried
_FACTOR, _LEVEL, _SAMPLES = 1.2, 0.01, 100  # a check fails on a larger change that is significant
_REMEMBERS = norm.isf(0.001 / 2)  # the z-score of the noise's memory, at the level of 0.1%
# The confusion of two states whose means are 2/3 of a noise width apart. At one width they are sound.
_ALIKE = norm.cdf(-1 / 3)
_FAR_LAGS = (0.25, 1.0)  # of the slowest timescale
_DONE = "The kinetics are those of a hidden Markov model."


class HiddenEstimator(PlainEstimator):
    kind, result, runs = "hidden", HiddenEstimate, "noisy"
    in_methods = (
        "The transition matrix is that of a hidden Markov model on bins of the memberships, by maximum "
        "likelihood. Its 95% intervals are from a bootstrap over blocks of time, to first order."
    )
    learns_from_pairs = False
    _UNSUITED = "--hidden: it would take the noise for jumps"

    def suits(self, data: Trajectories, adaptive: bool | None) -> bool:
        """Only their dynamics can tell; see `is_needed`."""
        return False

    def is_needed(self, prepared: "PreparedData", features: str, lag: int | None) -> bool:
        """Return whether frames can't tell their state, and two hidden states are worth their parameters."""
        data, focus = prepared.data, prepared.focus
        if data.topology is not None and (focus.atoms is None or focus.ligand is not None):
            return False  # nothing of a whole molecule is hidden, and a ligand's short visits are no noise
        if data.timeline.pair_count(max(1, (lag or 0) // data.stride)) < _FEWEST_PAIRS:
            return False
        msm = _pilot(prepared, features, lag)
        return find_overlap(msm) is not None and HiddenSearch(msm, prepared.seed).has_states(msm.lag)

    def choose(
        self, prepared: "PreparedData", features: str, lag: int | None, n_states: int | None
    ) -> Hyperparameters:
        chooser, pilot = Chooser(prepared), _pilot(prepared, features, lag)
        shift = pilot.subset.step if lag is None else lag // prepared.data.stride
        features = chooser.features(features, shift)
        if lag is None or n_states is None:
            msm = prepared.microstate_msm(features, shift, step=pilot.subset.step)
            lags = candidate_lags(msm.subset) if lag is None else [msm.lag]
            found = HiddenSearch(msm, prepared.seed).best(lags, MOST_CHOSEN_STATES)
            if n_states is None:
                n_states, why = max(found.n_states, 2), "no more hidden ones are worth their parameters (BIC)"
                if found.n_states == 1:
                    why = "no hidden process outlasts the lag, so the states will mean little"
                chooser.explain_states(n_states, why, settled=found.n_states > 1)
            if lag is None:
                shift, why = found.lag * msm.subset.step, "the shortest at which the noise has no memory"
                if not found.is_settled:
                    why = "though the noise has memory at every lag; the timescales may be far off"
                chooser.explain_lag(shift, why, settled=found.is_settled)
        chosen = chooser.chosen(features, shift, n_states)
        return replace(chosen, reasons={"hidden": _reason(pilot), **chosen.reasons})

    def first_guess(
        self, prepared: "PreparedData", chosen: Hyperparameters, *, soft: bool = False
    ) -> FirstGuess:
        msm = prepared.msm_for(chosen)
        return HiddenSearch(msm, prepared.seed).guess(msm.lag, chosen.n_states)

    def _estimate(self, model: TrainedModel, data: Trajectories, settings: Settings) -> Estimated:
        chi = model.memberships(data.frames)
        is_used = np.ones(chi.shape[0], bool)
        if settings.has_given_states:  # the fit would fill an empty state with something else
            is_used = np.bincount(likeliest_states(chi)[:], minlength=len(is_used)) >= EMPTY
        estimate, posterior = estimate_hidden(chi, data, model.lag, is_used, reversible=model.reversible)
        return estimate, independent_landings(estimate, posterior.chunks, data.frames, settings)

    def states_from(self, chi: FrameStore, estimate: Estimate, data: Trajectories, lag: int) -> FrameStore:
        key = "smoothed", estimate.transition_matrix.tobytes(), data.lengths
        if key not in chi.known:
            chi.known[key] = _hidden(estimate).states_along(chi, data, lag)
        return chi.known[key]

    def mean_assignments(self, estimate: Estimate) -> np.ndarray:
        return _hidden(estimate).mean_memberships

    def frame_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        return self._emitted(model, data) @ model.estimate.stationary_distribution

    def landing_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        return self._emitted(model, data) @ model.estimate.transition_matrix.T

    def _emitted(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        """Return [N, m], of which column j is the emission density of state j, as weights on the frames."""
        return normalise_rows(self.states_along(model, data)[:].T).T

    def resampler(self, model: TrainedModel, data: Inputs | None) -> "_HiddenResampler":
        return _HiddenResampler(model, model.read(data))

    def samples(self, model: TrainedModel, data: Inputs | None, count: int, seed: int) -> Samples:
        """They allow for the error of the emissions too, unless labels have shown those."""
        resampler = self.resampler(model, data)
        weights = resampler.block_weights(model.lag, count, seed)[1:]
        estimates = resampler.refitted(model.lag, weights, keeps_emissions=model.estimate.has_given_states)
        return Samples(resampler.observed, estimates)

    def checks(self, model: TrainedModel, data: Trajectories, observed: Estimate) -> list[Finding]:
        """A classical MSM only bounds these timescales from below, so far longer lags test them too."""
        template = "A frame alone would be put in the wrong state {mistaken:.0%} of the time. " + _DONE
        done = Finding.passed("hidden.used", template, mistaken=_hidden(observed).mistaken)
        resampler = _HiddenResampler(model, data)
        cautions = [*_alike_check(observed), *_far_check(resampler), *_noise_check(resampler)]
        return [*super().checks(model, data, observed), done, *cautions]

    def review(self, model: TrainedModel, data: Trajectories, kinetics: Kinetics) -> list[Finding]:
        return [*super().review(model, data, kinetics), *_alike_check(kinetics.estimate)]


class _HiddenResampler(PlainResampler):
    """At other lags the emissions stay as they are, since a long lag hardly shows them."""

    def __init__(self, model: TrainedModel, data: Trajectories) -> None:
        super().__init__(model, data)
        self.symbols = symbols_of(model.memberships(data.frames), _hidden(self.estimate).centres)

    def estimates(self, lag: int, block_weights: np.ndarray, horizon: int = 1) -> list[Estimate]:
        return self.refitted(lag, block_weights, keeps_emissions=True)

    def refitted(self, lag: int, block_weights: np.ndarray, *, keeps_emissions: bool) -> list[Estimate]:
        estimate, lags = _hidden(self.estimate), max(1, lag // self.model.lag)
        sequences = fitted_sequences(self.symbols, self.data, lag)
        matrices = estimate.refitted(sequences, lags, block_weights, keeps_emissions=keeps_emissions)
        return [self._like_the_model(K, estimate.effective_counts) for K in matrices]


def _hidden(estimate: Estimate) -> HiddenEstimate:
    assert isinstance(estimate, HiddenEstimate)
    return estimate


def _pilot(prepared: "PreparedData", features: str, lag: int | None) -> MicrostateMSM:
    """Return a microstate MSM that the choices for plain runs need too, so that it costs nothing."""
    widest = prepared.candidates[-1] if features == "auto" else features
    if lag is None:
        return prepared.microstate_msm(widest, prepared.step(), step=prepared.step())
    return prepared.microstate_msm(widest, max(1, lag // prepared.data.stride))


def _reason(pilot: MicrostateMSM) -> Finding:
    if (signal := find_overlap(pilot)) is None:
        return Finding.passed("choices.hidden", f"Hidden states, as was asked. {_DONE}")
    template = "Hidden states: they overlap, since {noise:.0%} of the slowest signal is noise. " + _DONE
    return Finding.passed("choices.hidden", template, noise=1 - signal)


def _alike_check(estimate: Estimate) -> list[Finding]:
    """A shift of the baseline makes a faint twin of each state, and a slow process between the twins."""
    confusions = _hidden(estimate).confusions
    if confusions.max() <= _ALIKE:
        return []
    template = (
        "The signals of {states:states} hardly differ. If a baseline drifts, or differs between runs, the "
        "slowest timescales are only that: subtract it, and fit again."
    )
    states = np.argwhere(confusions == confusions.max())[0].tolist()
    return [Finding.note("hidden.alike", template, states=states)]


def _noise_check(resampler: _HiddenResampler) -> list[Finding]:
    """The test says that the model is incomplete, and not how far off it is. So it gives a note."""
    sequences = fitted_sequences(resampler.symbols, resampler.data, resampler.model.lag, overlapping=False)
    if abs(_hidden(resampler.estimate).chain.noise_memory(sequences)) <= _REMEMBERS:
        return []
    template = "Successive frames are more alike than their hidden states explain, so timescales may be off."
    return [Finding.note("hidden.noise_memory", template).mended_by(Remedy.MORE_STATES, Remedy.LONGER_LAG)]


def _far_check(resampler: Resampler) -> list[Finding]:
    """Estimate the slowest timescale again at lags up to itself. A missing process prolongs it there.

    To find no change is not to show that there is none, so the pass is left to the check of the lag.
    """
    lag, slowest = resampler.model.lag, resampler.estimate.timescales()[0]
    multiples = {max(2, int(share * slowest)) for share in _FAR_LAGS} if np.isfinite(slowest) else set()
    if not (usable := [n for n in sorted(multiples) if resampler.supports(n * lag)]):
        template = "The runs are too short to test the hidden states at lags near their slowest timescale."
        return [Finding.note("hidden.untested", template).mended_by(Remedy.MORE_DATA)]
    weights = resampler.block_weights(usable[-1] * lag, _SAMPLES, 0)

    def rates(n: int) -> np.ndarray:
        return np.array([1 / each.timescales(n)[0] for each in resampler.estimates(n * lag, weights)])

    own, z = rates(1), norm.isf(_LEVEL / 2 / len(usable))
    for n in usable:
        ratios = rates(n) / own
        if abs(ratios[0] - 1) > z * ratios[1:].std() and not 1 / _FACTOR <= ratios[0] <= _FACTOR:
            template = (
                "At a lag of {lag:frames} the slowest timescale is {factor:rough} times as long, so the "
                "hidden states don't explain the data."
            )
            differs = Finding.failed("hidden.differs", template, lag=n * lag, factor=1 / ratios[0])
            return [differs.mended_by(Remedy.LONGER_LAG, Remedy.MORE_STATES, Remedy.BETTER_FEATURES)]
    return []
