"""One system's populations and timescales, with errors that hold when events are few or states unseen."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import chdtri, expit, logit, ndtri, stdtrit

from ..._common.time_units import are_comparable, converted
from ..._data import Trajectories
from ..._estimators import PlainResampler
from ..._markov import (
    LEVEL,
    Estimate,
    ReweightedEstimate,
    SharedProcesses,
    StudentEstimate,
    Visitor,
    bayesian_bootstrap,
    counting_errors,
    forward_committor,
    independent_jumps,
    likeliest_states,
    log_timescales,
    normalise_rows,
    odds_if_absent,
    p_value_of_absence,
)
from ..._models.base import DeepMSM
from ..._systems import are_samples
from .._intervals import Intervals

_SAMPLES = 200  # of each bootstrap
_FEWEST_LONG_BLOCKS, _MOST_LONG_BLOCKS = 10, 40  # within these, there is one for each run
_BY_CHANCE = 0.2  # how often long blocks may seem to scatter more than short ones when they don't
_RESOLVED, _SHORTEST = 0.5, 0.4  # lags: a timescale under the first is only bounded; none is under the second
_RESTARTS_DEGREES = 10
_EDGE = 1e-12
_LOOSE = 0.25  # if the states that were missed may hold more, the others' populations are only bounded
_MOST_LOG_ODDS = 50
_MOST_CORRELATION = 0.99
_AS_SAMPLES = (
    "no frame shows a trace of the one before, so its frames are taken as independent samples: they have "
    "populations alone. If they are frames of MD, shuffled or from a run that stayed where it began, the "
    "ranges are too narrow"
)


def shared_processes(models: Sequence[DeepMSM]) -> SharedProcesses | None:
    chains = [model.kinetics.estimate for model in models if _has_rates(model)]
    return SharedProcesses(chains) if chains else None


def common_time_unit(models: Sequence[DeepMSM]) -> str:
    """That of the first plain system, or else of the first with rates."""
    first = min(models, key=lambda model: (model.kinetics.estimate.is_reweighted, not _has_rates(model)))
    return first.kinetics.time_unit


def _has_rates(model: DeepMSM) -> bool:
    """Restarted runs have them too, and so have biased runs with plain ones beside them."""
    return _is_timed(model) or (model.kinetics.estimate.has_rates and model.kinetics.physical)


def _is_timed(model: DeepMSM) -> bool:
    """Runs that never leave one state may keep no memory of the last frame, and yet be in order."""
    is_stuck = len(model.kinetics.estimate.visited) == 1
    return model.internals.estimator.learns_from_pairs and (model.kinetics.physical or is_stuck)


class SystemFigures:
    """Of the states between which the runs pass both ways: its `largest_connected_set`.

    Attributes:
        unvisited, left: the states that the runs never reach, and those that they leave for good.
        log_odds: of each state within that set. Empty if the runs can't say where the system ends up.
        log_times, crossings: of the shared processes that it has, by their number from 0.
        is_timed: whether its runs are plain, so that the time which they spend in a state means something.
        n_samples: how many independent samples it consists of. Zero for runs.
        doubt: why it lacks some figures, or supports no claim. Empty if all is well.
    """

    def __init__(
        self,
        model: DeepMSM,
        data: Trajectories,
        intervals: Intervals,
        processes: SharedProcesses | None,
        time_unit: str,
        seed: int,
    ) -> None:
        kinetics = model.kinetics
        self._estimate = estimate = kinetics.estimate
        self.is_timed, self.is_testable, self.doubt = _is_timed(model), True, ""
        self.largest_connected_set = np.zeros(0, int)
        self.unvisited = estimate.unvisited
        self.left: list[int] = []
        self.log_odds: dict[int, StudentEstimate] = {}
        self.log_times: dict[int, StudentEstimate] = {}
        self.crossings: dict[int, int] = {}
        self._lag_time = converted(kinetics.lag_time, kinetics.time_unit, time_unit)
        self.n_samples = len(data.frames) if are_samples(data) else 0
        if self.n_samples:
            self._from_samples(likeliest_states(model.internals.memberships(data.frames))[:])
        elif isinstance(estimate, ReweightedEstimate):
            self._from_weights(estimate, intervals)
            if processes is not None and self.is_testable and _has_rates(model):
                if are_comparable(kinetics.time_unit, time_unit):
                    self._from_rates(model, data, processes, seed)
                else:
                    self.doubt = (
                        f"time counts in {kinetics.time_unit}, and not in {time_unit}, so its timescales "
                        "can't be compared. Give each system its --dt"
                    )
        elif processes is not None and self.is_timed:
            self._from_jumps(model, data, processes, seed)
        else:
            self.doubt = "its frames are no trajectory, so it has no figures"

    def _from_samples(self, states: np.ndarray) -> None:
        self.doubt = _AS_SAMPLES
        self.largest_connected_set = np.unique(states)
        self.unvisited = np.setdiff1d(np.arange(self._estimate.n_states), states).tolist()
        self.log_odds = {k: log_odds_of_samples(states == k) for k in self.largest_connected_set.tolist()}

    def _from_rates(self, model: DeepMSM, data: Trajectories, processes: SharedProcesses, seed: int) -> None:
        """Add the timescales of a reweighted system, with the errors that its estimator gives them."""
        if len(connected := self.largest_connected_set) < 2:
            return

        def log_times(chain: Estimate) -> np.ndarray:
            K = normalise_rows(chain.transition_matrix[np.ix_(connected, connected)])
            lags = processes.mixtures_in(K, connected) @ log_timescales(K, _SHORTEST)
            return math.log(self._lag_time) + lags

        samples = model.internals.estimator.samples(model.internals, data, _SAMPLES, seed).estimates
        values = log_times(self._estimate)
        low, high = np.quantile([log_times(chain) for chain in samples], [0.025, 0.975], axis=0)
        errors = np.maximum(high - values, values - low) / ndtri(0.975)
        for k in processes.within(connected):
            self._add_process(k, StudentEstimate.widest(values[k], [(errors[k], _RESTARTS_DEGREES)]))

    def _from_weights(self, estimate: ReweightedEstimate, intervals: Intervals) -> None:
        record, found = estimate.reweighting, intervals.stationary_distribution
        self.unvisited = record.weightless
        excluded = [*record.unknown, *self.unvisited]
        self.largest_connected_set = np.setdiff1d(np.arange(estimate.n_states), excluded)
        if any(finding.fails for finding in estimate.weight_findings):
            self.is_testable, self.doubt = False, "its weights fail a check, so no claim rests on them"
        degrees = record.degrees or _RESTARTS_DEGREES
        values, low, high = logit(np.clip([found.estimate, found.low, found.high], _EDGE, 1 - _EDGE))
        errors = np.maximum(high - values, values - low) / stdtrit(degrees, 0.975)
        for state in self.largest_connected_set.tolist():
            self.log_odds[state] = StudentEstimate.widest(values[state], [(errors[state], degrees)])

    def _from_jumps(self, model: DeepMSM, data: Trajectories, processes: SharedProcesses, seed: int) -> None:
        estimate, connectivity = self._estimate, self._estimate.connectivity
        groups = [np.setdiff1d(states, self.unvisited) for states in connectivity.connected_sets]
        connected = max(groups, key=lambda group: estimate.effective_counts[group].sum())
        self.largest_connected_set = connected
        inside = np.ix_(connected, connected)

        def figures_of(K: np.ndarray, mixtures: np.ndarray | None = None) -> np.ndarray:
            pi = np.clip(Estimate(K).stationary_distribution, _EDGE, 1 - _EDGE)
            mixtures = processes.mixtures_in(K, connected) if mixtures is None else mixtures
            log_times = math.log(self._lag_time) + mixtures @ log_timescales(K, _SHORTEST)
            return np.concatenate([logit(pi), log_times])

        K = normalise_rows(estimate.transition_matrix[inside])
        # Only the bootstrap mixes the eigenvectors anew.
        as_mixed = partial(figures_of, mixtures=processes.mixtures_in(K, connected))
        standard_errors = [
            counting_errors(as_mixed, K, independent_jumps(estimate)[inside]),
            *_bootstrap_errors(lambda whole: figures_of(normalise_rows(whole[inside])), model, data, seed),
        ]
        estimates = [
            StudentEstimate.widest(value, [(errors[k], degrees[k]) for errors, degrees in standard_errors])
            for k, value in enumerate(figures_of(K).tolist())
        ]
        dead_ends = connectivity.dead_ends
        if len(groups) == 1 or (len(dead_ends) == 1 and connected[0] in dead_ends[0]):
            self.log_odds = dict(zip(connected.tolist(), estimates))
            self.left = np.setdiff1d(np.arange(model.n_states), [*connected, *self.unvisited]).tolist()
        else:
            self.doubt = (
                "some of its runs end in states that they never leave, so its populations are unknown"
            )
        for k in processes.within(connected):
            self._add_process(k, estimates[len(connected) + k])

    def _add_process(self, k: int, log_time: StudentEstimate) -> None:
        lags = math.exp(log_time.value) / self._lag_time
        if lags < _RESOLVED:
            log_time = replace(log_time, value=math.nan, least=-math.inf, most=math.log(self._lag_time))
        assert self._estimate.crossings is not None
        nearest = np.argmin(np.abs(np.abs(self._estimate.eigenvalues) - math.exp(-1 / lags)))
        seen = self._estimate.crossings[int(nearest)]
        if count := seen.forward + seen.backward:  # frames that only touch a state's border show no process
            self.log_times[k], self.crossings[k] = log_time, count

    @property
    def missed(self) -> list[int]:
        return [*self.unvisited, *self.left]

    @property
    def time_in_states(self) -> np.ndarray:
        return self._estimate.effective_counts * self._lag_time / (self._estimate.pairs_per_crossing or 1)

    def can_judge(self, absent: "SystemFigures") -> bool:
        """Whether its visits to a state say how likely the other system was to miss it."""
        return bool(absent.n_samples) or (self.is_timed and absent.is_timed)

    def as_visitor(self, state: int, absent: "SystemFigures") -> Visitor:
        """What its visits say of a system that has none, or none after its start, and that it `can_judge`."""
        if absent.n_samples:
            return visitor_beside_samples(self.log_odds.get(state), absent.n_samples)
        times, others = self.time_in_states, absent.time_in_states
        if state in self.left:
            assert self._estimate.transitions is not None
            exits = self._estimate.transitions[self.left][:, self.largest_connected_set].sum()
            odds = times[self.left].sum() / others[absent.largest_connected_set].sum()
            return Visitor(float(exits), float(odds), 1.0)
        common = np.intersect1d(self.largest_connected_set, absent.largest_connected_set)
        if state not in self.log_odds or not len(common):
            return Visitor(0.0, 0.0, 0.0)
        K = self._estimate.transition_matrix
        entering = K[common] @ forward_committor(K, common.tolist(), [state])
        exposure = others[common] @ entering / (times[common] @ entering + 1e-300)
        log_odds = self.log_odds[state]
        visits = 2 / log_odds.error**2  # both their number and their lengths scatter
        return Visitor(visits, math.exp(log_odds.value), float(exposure))


def log_odds_of_samples(is_inside: np.ndarray) -> StudentEstimate:
    """The error is binomial. It is widened by any correlation of neighbours, however faint."""
    share = float(np.clip(is_inside.mean(), _EDGE, 1 - _EDGE))
    if is_inside.all():  # then only the bounds on the other states limit it
        return StudentEstimate.widest(logit(share), [(0.0, math.inf)])
    centred = is_inside - share
    correlation = np.clip(centred[1:] @ centred[:-1] / (centred @ centred), 0, _MOST_CORRELATION)
    count = len(is_inside) * (1 - correlation) / (1 + correlation)
    return StudentEstimate.widest(logit(share), [((count * share * (1 - share)) ** -0.5, math.inf)])


def visitor_beside_samples(log_odds: StudentEstimate | None, n_samples: int) -> Visitor:
    """All n samples miss a state with the chance (1 + odds)⁻ⁿ. That is averaged over the odds' error."""
    if log_odds is None:
        return Visitor(0.0, 0.0, 0.0)
    odds, visits = math.exp(log_odds.value), 1 / max(log_odds.error**2, _EDGE)
    return Visitor(visits, odds, n_samples * math.log1p(odds) / visits)


def _bootstrap_errors(
    figures_of: Callable[[np.ndarray], np.ndarray], model: DeepMSM, data: Trajectories, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Errors and their degrees, from short blocks of time, and from long ones where those scatter more.

    Long blocks show what is slower than the model knows, such as runs that stay unlike.
    """
    resampler = PlainResampler(model.internals, data)
    short = resampler.block_weights(model.lag, _SAMPLES, seed)[1:]
    n_short = short.shape[1]
    n_long = int(np.clip(len(data), _FEWEST_LONG_BLOCKS, min(_MOST_LONG_BLOCKS, n_short)))
    long = bayesian_bootstrap(n_long, _SAMPLES, [seed, 1])[1:]
    weights = np.vstack([short, long[:, np.arange(n_short) * n_long // n_short]])
    chains = resampler.estimates(model.lag, weights, model.internals.horizon or 1)
    samples = np.array([figures_of(chain.transition_matrix) for chain in chains])
    fine, coarse = (
        some.std(0) * math.sqrt((blocks + 1) / (blocks - 1))
        for some, blocks in zip(np.split(samples, 2), (n_short, n_long))
    )
    scatters_more = coarse**2 > fine**2 * chdtri(n_long - 1, _BY_CHANCE) / (n_long - 1)
    return [(fine, np.full(len(fine), n_short - 1)), (coarse * scatters_more, np.full(len(fine), n_long - 1))]


def log_odds_in(system: SystemFigures, systems: Mapping[str, SystemFigures]) -> dict[int, StudentEstimate]:
    """By state, if any system visits it. Whatever the missed states may hold, the others may lack."""
    found, missed_odds = {}, 0.0
    for state in system.missed:
        visitors = [each for each in systems.values() if state not in each.unvisited]
        bounds = [
            odds_if_absent(each.as_visitor(state, system))
            for each in visitors
            if each.can_judge(system) and system.log_odds
        ]
        if system.n_samples:  # their number alone bounds it
            bounds = [LEVEL ** (-1 / system.n_samples) - 1]
        if visitors:
            most = math.log(max(bounds, default=math.inf) + 1e-300)
            found[state] = StudentEstimate(math.nan, -math.inf, most)
            missed_odds += max(bounds or [_most_odds(state, each) for each in visitors])
    seen_share = 1 / (1 + missed_odds)
    if len(system.log_odds) == 1 and not found:  # there is no other state that it could be in
        return {}
    for state, log_odds in system.log_odds.items():
        least = float(logit(expit(log_odds.value) * seen_share)) if missed_odds else log_odds.value
        is_guess = seen_share >= 1 - _LOOSE and len(system.log_odds) > 1
        found[state] = replace(log_odds, value=log_odds.value if is_guess else math.nan, least=least)
    return found


def _most_odds(state: int, visitor: SystemFigures) -> float:
    """Without times nothing bounds a missed state. It may at least be as common as where it was seen."""
    log_odds = visitor.log_odds.get(state)
    return math.inf if log_odds is None else math.exp(min(log_odds.ends[1], _MOST_LOG_ODDS))


def p_value_of_state(
    state: int, one: SystemFigures, other: SystemFigures, difference: StudentEstimate
) -> float | None:
    """None if no test can be made."""
    is_unbounded = difference.least == -math.inf and difference.most == math.inf
    if is_unbounded or not (one.is_testable and other.is_testable):
        return None
    for visitor, absent in ((one, other), (other, one)):
        if state in absent.missed:
            if state not in visitor.log_odds or not visitor.can_judge(absent):
                return None
            is_within_bound = difference.least <= 0 <= difference.most
            return 1.0 if is_within_bound else p_value_of_absence(visitor.as_visitor(state, absent))
    return difference.p_value
