"""From a sample of the data to the explanation of every state and process."""

import numpy as np

from ..._markov import active_ends
from . import sentences
from .descriptors import Descriptors
from .labels import label_feature
from .ranges import Range, RangeFinder
from .results import Explanation, Feature, ProcessExplanation, StateExplanation
from .sample import StratifiedSample
from .structures import examples

_TAIL = 0.2  # of a distribution, at each end


def explain_sample(sample: StratifiedSample) -> Explanation:
    finder, kinetics = RangeFinder(sample.descriptors), sample.kinetics
    processes = [_process(sample, finder, k) for k in range(len(kinetics.timescales))]
    return Explanation(
        _states(sample, finder),
        processes,
        sample.descriptors.parts,
        kinetics.time_unit,
        sample.cautions,
        sample.data.spec,
    )


def _states(sample: StratifiedSample, finder: RangeFinder) -> list[StateExplanation]:
    kinetics, pi = sample.kinetics, sample.kinetics.stationary_distribution
    sets = [
        (sample.weights * (sample.states == i), sample.weights * (sample.states != i)) for i in range(len(pi))
    ]
    found = [finder.describing(own, other) for own, other in sets]
    fitting = [np.all([sample.states >= 0, *(each.inside for each in ranges)], 0) for ranges, _ in found]
    shown, structures = examples(sample, fitting)
    populations = kinetics.known_populations
    with np.errstate(divide="ignore"):
        energies = np.log(pi.max() / populations)
    states = []
    for i, ((own, other), (ranges, scores)) in enumerate(zip(sets, found)):
        features = [_feature(sample.descriptors, each, own, other) for each in ranges]
        purity = own @ fitting[i] / (sample.weights @ fitting[i]) if own.any() else None
        states.append(
            StateExplanation(
                state=i,
                population=float(populations[i]),
                free_energy=float(energies[i]),
                lifetime=float(sentences.lifetime(kinetics, i)),
                sentence=sentences.of_state(kinetics, i, features, purity, _ligand_role(sample, i)),
                features=features,
                importance=_importance(sample.descriptors, scores),
                frames=[sample.data.origin_of(number) for number in sample.numbers[shown[i]]],
                structures=structures[i],
            )
        )
    return states


def _ligand_role(sample: StratifiedSample, state: int) -> str:
    roles = [role for role, states in sample.ligand_states.items() if state in states]
    return f"the ligand is {roles[0]}" if roles else ""


def _process(sample: StratifiedSample, finder: RangeFinder, k: int) -> ProcessExplanation:
    kinetics = sample.kinetics
    assert kinetics.crossings is not None
    seen = kinetics.crossings[k]
    ends = active_ends(kinetics, k)
    if ends[0][0] in seen.target:
        ends = ends[1], ends[0]
    before, after = (sample.weights * np.isin(sample.states, side) for side in ends)
    features, scores = _changing(sample.descriptors, finder, after, before)
    return ProcessExplanation(
        process=k + 1,
        timescale=float(kinetics.timescales[k]),
        source=ends[0],
        target=ends[1],
        crossings=seen,
        sentence=sentences.of_process(kinetics, k, ends, features),
        features=features,
        importance=_importance(sample.descriptors, scores),
    )


def _changing(
    descriptors: Descriptors, finder: RangeFinder, after: np.ndarray, before: np.ndarray
) -> tuple[list[Feature], np.ndarray]:
    ranges, scores = finder.changing(after, before)
    ranges[1:] = [each for each in ranges[1:] if _moves(descriptors, each, after, before)]
    return [_feature(descriptors, each, after, before) for each in ranges], scores


class Describer:
    """What tells two sets of frames apart. A set weighs the frames of `descriptors`."""

    def __init__(self, descriptors: Descriptors) -> None:
        self.descriptors, self._finder = descriptors, RangeFinder(descriptors)

    def marking(self, own: np.ndarray, other: np.ndarray) -> list[Feature]:
        return [
            _feature(self.descriptors, each, own, other) for each in self._finder.describing(own, other)[0]
        ]

    def changing(self, after: np.ndarray, before: np.ndarray) -> list[Feature]:
        return _changing(self.descriptors, self._finder, after, before)[0]


def _moves(descriptors: Descriptors, found: Range, after: np.ndarray, before: np.ndarray) -> bool:
    """False for a quantity that only narrows about a value that it had before."""
    descriptor = descriptors.each[found.descriptor]
    if descriptor.circle is not None or descriptor.labels:
        return True
    values = descriptors.values[:, found.descriptor]
    below = before @ (values < _median(values, after, None)) / before.sum()
    return not _TAIL < below < 1 - _TAIL


def _feature(descriptors: Descriptors, found: Range, own: np.ndarray, other: np.ndarray) -> Feature:
    descriptor, values = descriptors.each[found.descriptor], descriptors.values[:, found.descriptor]
    if descriptor.labels:
        return label_feature(descriptor, values, own, other, found.score)
    return Feature(
        name=descriptor.name,
        score=found.score,
        value=_median(values, own, descriptor.circle),
        elsewhere=_median(values, other, descriptor.circle),
        unit=descriptor.unit,
        low=found.low,
        high=found.high,
        share=float(own @ found.inside / own.sum()),
        share_elsewhere=float(other @ found.inside / other.sum()),
        condition=sentences.condition(descriptor, found.low, found.high),
        parts=descriptor.parts,
        atoms=descriptor.atoms,
    )


def _median(values: np.ndarray, weights: np.ndarray, circle: tuple[float, float] | None) -> float:
    """A circle is cut opposite its mean."""
    keys = values
    if circle is not None:
        turn = np.exp(2j * np.pi * values / (circle[1] - circle[0]))
        keys = np.angle(turn * np.conj(weights @ turn))
    order = np.argsort(keys)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, below[-1] / 2)]])


def _importance(descriptors: Descriptors, scores: np.ndarray) -> np.ndarray:
    importance = np.zeros(len(descriptors.parts))
    for descriptor, score in zip(descriptors.each, scores):
        np.maximum.at(importance, list(descriptor.parts), score)
    return importance
