"""Testing every state and process between every two systems, as one family of tests."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._common.findings import Finding
from ..._data import Focus
from ..._markov import LEVEL, Interval, SharedProcesses, StudentEstimate, holm, more_data_needed
from ..._systems import SharedParts
from .._explanation import Describer, Feature, StratifiedSample, descriptors_of
from .._intervals import Figure, rescaled
from .results import (
    NOTHING_TO_TEST,
    PopulationChange,
    ProcessComparison,
    StateComparison,
    TimescaleChange,
    on_more_simulation,
    process_sentence,
    state_sentence,
)
from .system import SystemFigures, log_odds_in, p_value_of_state

_APART = 0.25  # the score of a quantity that is in its range in about 90% of one system, and 35% of another
_NO_COMMON_STATE = (
    "The runs of {reference} and of {system} settle in no common state. They may only have started apart: to "
    "find out, start each system from the other's structures."
)
_WITHIN_STATES = (
    "Within the same states, {name} {condition} in {share:percent} of {system}, but in "
    "{share_elsewhere:percent} of {reference}. That is no slow process in these runs, so it was not tested. "
    "It may be a real change, or come from where the runs started."
)


class SharedSample:
    """The shared atoms or columns of each system's sample. All systems weigh the same."""

    def __init__(self, samples: Mapping[str, StratifiedSample], shared: SharedParts, focus: Focus) -> None:
        every, frames, states, weights = len(samples), [], [], []
        for name, sample in samples.items():
            some = sample.frames[::every]
            frames.append(some if shared.spec.topology is None else some[:, shared.places[name]])
            states.append(sample.states[::every])
            weights.append(sample.weights[::every] / sample.weights[::every].sum())
        self._systems = np.repeat(list(samples), list(map(len, states)))
        self._states, self._weights = np.concatenate(states), np.concatenate(weights)
        self._describer = Describer(descriptors_of(np.concatenate(frames), shared.spec, focus, self._states))

    def _weights_in(self, states: list[int]) -> np.ndarray:
        return self._weights * np.isin(self._states, states)

    def of_state(self, state: int) -> list[Feature]:
        here = self._weights_in([state])
        return self._describer.marking(here, self._weights - here).features

    def of_process(self, source: list[int], target: list[int]) -> list[Feature]:
        return self._describer.changing(self._weights_in(target), self._weights_in(source)).features

    def within_states(self, reference: str, system: str) -> Feature | None:
        """What sets a system far apart from another even if their states are given the same populations."""
        weights = [self._weights * (self._systems == name) for name in (system, reference)]
        totals = np.array([np.bincount(self._states, each) for each in weights])
        scales = totals.min(0) / np.maximum(totals, 1e-300)
        here, other = (each * scale[self._states] for each, scale in zip(weights, scales))
        features = self._describer.marking(here, other).features
        return features[0] if features and features[0].score >= _APART else None

    def parts_of(self, features: list[Feature]) -> list[str]:
        names = self._describer.descriptors.parts
        return list(dict.fromkeys(names[part] for feature in features for part in feature.parts))


class _Test(NamedTuple):
    subject: tuple[str, int]  # "state" or "process", and its place
    reference: str
    system: str
    difference: StudentEstimate
    p_value: float
    adjusted: float = 1.0

    @property
    def outcome(self) -> tuple[str, str, bool, float]:
        return self.reference, self.system, self.adjusted < LEVEL, self.adjusted


class Differences:
    """The tests between all systems. Its attributes are as in `Comparison`; `findings` become its notes."""

    def __init__(
        self,
        systems: Mapping[str, SystemFigures],
        processes: SharedProcesses | None,
        sample: SharedSample,
        n_states: int,
        time_unit: str,
    ) -> None:
        self._systems, self._sample, self._time_unit = systems, sample, time_unit
        self._log_odds = {name: log_odds_in(system, systems) for name, system in systems.items()}
        self._tests = _tests(systems, self._log_odds)
        self.states = [self._state(k) for k in range(n_states)]
        ends = [] if processes is None else map(processes.ends, range(len(processes)))
        self.processes = [self._process(k, *sides) for k, sides in enumerate(ends)]
        ranked: list[StateComparison | ProcessComparison] = [
            *sorted((each for each in self.states if each.differs), key=_points, reverse=True),
            *sorted((each for each in self.processes if each.differs), key=_log_factor, reverse=True),
        ]
        self.sentences = [each.sentence for each in ranked]
        self.more_simulation, self.advice = (None, "") if ranked else self._advice()
        self.findings = list(_findings(systems, sample, time_unit))

    def _advice(self) -> tuple[float | None, str]:
        """Return how many times as much simulation would show the likeliest gap, and that in words."""
        nearest = min(self._tests, key=lambda test: test.p_value, default=None)
        if nearest is None or not nearest.p_value < 1:
            return None, NOTHING_TO_TEST
        questions = {_question(test, self._systems) for test in self._tests}
        more = more_data_needed(nearest.p_value, len(questions))
        return more, on_more_simulation(*nearest.subject, more)

    def _state(self, state: int) -> StateComparison:
        figures = {name: _figure(odds.get(state), expit) for name, odds in self._log_odds.items()}
        changes = [
            PopulationChange(
                *test.outcome,
                _difference(figures[test.reference], figures[test.system]),
                _figure(test.difference, np.negative),
            )
            for test in self._tests
            if test.subject == ("state", state)
        ]
        features = self._sample.of_state(state)
        found = StateComparison(
            state=state,
            sentence="",
            differs=any(change.differs for change in changes),
            population=figures,
            never_visited=[name for name, system in self._systems.items() if state in system.unvisited],
            changes=changes,
            parts=self._sample.parts_of(features),
        )
        left = [name for name, system in self._systems.items() if state in system.left]
        samples = [name for name, system in self._systems.items() if system.n_samples]
        return replace(found, sentence=state_sentence(found, features, left, samples))

    def _process(self, k: int, source: list[int], target: list[int]) -> ProcessComparison:
        changes = [
            TimescaleChange(*test.outcome, _figure(test.difference, np.exp))
            for test in self._tests
            if test.subject == ("process", k)
        ]
        features = self._sample.of_process(source, target)
        found = ProcessComparison(
            process=k + 1,
            sentence="",
            differs=any(change.differs for change in changes),
            timescale={name: _figure(each.log_times.get(k), np.exp) for name, each in self._systems.items()},
            crossings={name: each.crossings.get(k) for name, each in self._systems.items()},
            source=source,
            target=target,
            changes=changes,
            parts=self._sample.parts_of(features),
        )
        return replace(found, sentence=process_sentence(found, features, self._time_unit))


def _tests(
    systems: Mapping[str, SystemFigures], log_odds: dict[str, dict[int, StudentEstimate]]
) -> list[_Test]:
    tests = []
    for (reference, one), (system, other) in itertools.combinations(systems.items(), 2):
        for state in sorted(log_odds[reference].keys() & log_odds[system].keys()):
            difference = log_odds[system][state] - log_odds[reference][state]
            if (p_value := p_value_of_state(state, one, other, difference)) is not None:
                tests.append(_Test(("state", state), reference, system, difference, p_value))
        for k in sorted(one.log_times.keys() & other.log_times.keys()):
            difference = other.log_times[k] - one.log_times[k]
            tests.append(_Test(("process", k), reference, system, difference, difference.p_value))
    p_values = {_question(test, systems): test.p_value for test in tests}
    adjusted = dict(zip(p_values, holm(np.array(list(p_values.values()))).tolist()))
    return [test._replace(adjusted=adjusted[_question(test, systems)]) for test in tests]


def _question(test: _Test, systems: Mapping[str, SystemFigures]) -> tuple[object, ...]:
    """Of two states, one gains what the other loses, so they are one test."""
    both = [systems[test.reference], systems[test.system]]
    has_twin = test.subject[0] == "state" and all(len(s.log_odds) == 2 and not s.missed for s in both)
    return test.reference, test.system, "both states" if has_twin else test.subject


def _figure(estimate: StudentEstimate | None, scale: Callable[[np.ndarray], np.ndarray]) -> Figure:
    return None if estimate is None else rescaled(Interval(estimate.value, *estimate.ends), scale)


def _difference(before: Figure, after: Figure) -> Figure:
    """Each end combines the two intervals' margins on that side (Zou and Donner's method)."""
    assert before is not None and after is not None
    if math.isnan(value := after.estimate - before.estimate):
        return Interval(value, after.low - before.high, after.high - before.low)
    down = math.hypot(after.estimate - after.low, before.high - before.estimate)
    up = math.hypot(after.high - after.estimate, before.estimate - before.low)
    return Interval(value, value - down, value + up)


def _points(state: StateComparison) -> float:
    """The largest change that is claimed. One that is only bounded counts by its least."""
    return max(_size(change.difference, lambda x: x) for change in state.changes if change.differs)


def _log_factor(process: ProcessComparison) -> float:
    return max(_size(change.factor, np.log) for change in process.changes if change.differs)


def _size(figure: Figure, scale: Callable[[np.ndarray], np.ndarray]) -> float:
    assert figure is not None
    scaled = rescaled(figure, scale)
    return max(scaled.low, -scaled.high, 0.0) if math.isnan(scaled.estimate) else abs(scaled.estimate)


def _findings(
    systems: Mapping[str, SystemFigures], sample: SharedSample, time_unit: str
) -> Iterator[Finding]:
    """Find what could not be compared. The topic "untested" is for differences that no test can judge."""
    for name, system in systems.items():
        if system.doubt:
            yield Finding.note("system.doubt", f"In {{system}}, {system.doubt}.", system=name)
    if time_unit == "frames" and sum(s.is_timed or bool(s.log_times) for s in systems.values()) > 1:
        yield Finding.note(
            "system.in_frames",
            "No time step is known, so the systems are taken to be saved at one interval. If they were not, "
            "give each its --dt.",
        )
    (reference, first), *others = systems.items()
    for name, system in others:
        names = {"reference": reference, "system": name}
        overlap = np.isin(first.largest_connected_set, system.largest_connected_set).any()
        if first.log_odds and system.log_odds and not overlap:
            yield Finding.note("untested.no_common_state", _NO_COMMON_STATE, **names)
        elif (feature := sample.within_states(reference, name)) is not None:
            figures = {key: vars(feature)[key] for key in ("name", "condition", "share", "share_elsewhere")}
            yield Finding.note("untested.within_states", _WITHIN_STATES, **names, **figures)
