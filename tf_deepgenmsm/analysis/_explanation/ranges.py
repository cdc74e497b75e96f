"""Finding the few ranges or labels of descriptors that tell one set of frames from another.

A range is scored by the information that "the frame lies in it" gives about which set the frame is from. Once
one is chosen, the next is sought among the frames that lie in it, so a copy of the first adds nothing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from .descriptors import Descriptor, Descriptors
from .results import Feature, with_unit

_MOST_FEATURES = 4
_BINS, _LABEL_BINS = 36, 250
_COVER = 0.8  # of the set, at least, must lie in each range
_LEAST_GAIN = 0.06  # of the whole uncertainty
_ALSO_STRONG, _TRIED = 0.6, 50  # of the best score; and how many such descriptors are looked at
_CHANGED = 0.45  # of the other set, at most, lies in the range of something that changes
_ALIKE = 0.6  # the correlation of two ranges, over all states, from which one is a copy
_SIMPLER = 0.93  # a range with one end, or a sign, wins with this much of the best's information
_TAIL = 0.2  # of a distribution, at each end
_LISTED = 8


@dataclass(frozen=True, eq=False)
class _Range:
    """`inside` says which frames lie in it. An open end is infinite, and an arc may have low > high."""

    descriptor: int
    low: float
    high: float
    inside: np.ndarray
    score: float  # the share of the uncertainty that it removes by itself


class _Bins(NamedTuple):
    """The best range of one descriptor."""

    information: float
    first: int
    length: int


class Contrast(NamedTuple):
    """What tells two sets apart. `importance` is by residue or column, and `fitting` frames have it all."""

    features: list[Feature]
    importance: np.ndarray
    fitting: np.ndarray


class Describer:
    """Tells two sets of frames apart. A set weighs the frames of `descriptors`."""

    def __init__(self, descriptors: Descriptors) -> None:
        self.descriptors, columns = descriptors, descriptors.values.T
        self._edges = [_edges(descriptor, column) for descriptor, column in zip(descriptors.each, columns)]
        self._bins = [
            (np.searchsorted(edges, column, "right") - 1).clip(0, len(edges) - 2).astype(np.uint8)
            for edges, column in zip(self._edges, columns)
        ]
        self._periodic = [descriptor.circle is not None for descriptor in descriptors.each]

    def marking(self, here: np.ndarray, other: np.ndarray) -> Contrast:
        """Find the ranges that together mark out `here`."""
        singles = self._best_of_each(here, other)
        ranges = self._narrowing(singles, here, other)
        return self._contrast(ranges, self._scores(singles, here, other), here, other)

    def changing(self, here: np.ndarray, other: np.ndarray) -> Contrast:
        """As `marking`, but of all that differs between the sets, even if one such thing tells them apart."""
        singles = self._best_of_each(here, other)
        scores = self._scores(singles, here, other)
        chosen = self._narrowing(singles, here, other)
        strong = [k for k in np.argsort(-scores).tolist() if scores[k] >= _ALSO_STRONG * scores.max()]
        candidates = chosen[1:] + [self._range(k, singles[k], here, other) for k in strong[:_TRIED] if chosen]
        del chosen[1:]
        for candidate in sorted(candidates, key=lambda each: -each.score):
            changes = other @ candidate.inside < _CHANGED * other.sum()
            has_room = len(chosen) < _MOST_FEATURES
            if changes and has_room and not any(_alike(candidate, each) for each in chosen):
                chosen.append(candidate)
        chosen[1:] = [each for each in chosen[1:] if _moves(self.descriptors, each, here, other)]
        return self._contrast(chosen, scores, here, other)

    def _contrast(self, ranges: list[_Range], scores: np.ndarray, *sets: np.ndarray) -> Contrast:
        importance = np.zeros(len(self.descriptors.parts))
        for descriptor, score in zip(self.descriptors.each, scores):
            np.maximum.at(importance, list(descriptor.parts), score)
        fitting = np.all([np.ones(len(sets[0]), bool), *(each.inside for each in ranges)], 0)
        return Contrast([_feature(self.descriptors, each, *sets) for each in ranges], importance, fitting)

    def _best_of_each(self, here: np.ndarray, other: np.ndarray) -> list[_Bins]:
        rows = np.flatnonzero(here + other)
        weights = here[rows], other[rows]
        return [self._best_range(k, rows, *weights) for k in range(len(self._bins))]

    def _scores(self, found: list[_Bins], here: np.ndarray, other: np.ndarray) -> np.ndarray:
        whole = _uncertainty(here.sum(), other.sum())
        return np.array([each.information for each in found]) / (whole + 1e-300)

    def _narrowing(self, found: list[_Bins], here: np.ndarray, other: np.ndarray) -> list[_Range]:
        if not (here.any() and other.any()):
            return []
        chance = 2 * np.log(len(found) * _BINS**2) / min(_effective_size(here), _effective_size(other))
        chosen: list[_Range] = []
        left = np.ones(len(here), bool)
        while True:
            gains = self._scores(found, here, other)
            gains[[each.descriptor for each in chosen]] = 0
            if gains.max() < max(_LEAST_GAIN, min(chance, 0.9)):
                break
            k = int(gains.argmax())
            chosen.append(self._range(k, found[k], here, other))
            if len(chosen) == _MOST_FEATURES:
                break
            left &= chosen[-1].inside
            found = self._best_of_each(here * left, other * left)
        return chosen[:1] + sorted(chosen[1:], key=lambda each: -each.score)

    def _best_range(self, k: int, rows: np.ndarray, here: np.ndarray, other: np.ndarray) -> _Bins:
        edges, bins = self._edges[k], self._bins[k][rows]
        n = len(edges) - 1
        first, length = np.arange(n)[:, None], np.arange(1, n + 1)
        sums = [np.append(0, np.cumsum(np.tile(np.bincount(bins, each, n), 2))) for each in (here, other)]
        a, b = (below[first + length] - below[first] for below in sums)
        A, B = sums[0][n], sums[1][n]
        allowed = (a >= _COVER * A) & (a * B > b * A) & (self._periodic[k] | (first + length <= n))
        gain = np.where(allowed, _information(a, b, A, B), 0)
        if self._periodic[k]:
            simple = (2 * length == n) & (first % (n // 2) == 0) & (edges[n // 2] == 0)
        else:
            simple = (first == 0) | (first + length == n)
        merit = gain * np.where(simple, 1, _SIMPLER) * (1 - 1e-4 * length)  # of equals, the narrowest
        best = np.unravel_index(merit.argmax(), merit.shape)
        return _Bins(float(gain[best]), int(best[0]), int(best[1]) + 1)

    def _range(self, k: int, bins: _Bins, here: np.ndarray, other: np.ndarray) -> _Range:
        edges, first, length = self._edges[k], bins.first, bins.length
        n = len(edges) - 1
        inside = (self._bins[k].astype(int) - first) % n < length
        gain = _information(here @ inside, other @ inside, here.sum(), other.sum())
        score = float(gain / _uncertainty(here.sum(), other.sum()))
        return _Range(k, float(edges[first]), float(edges[(first + length - 1) % n + 1]), inside, score)


def _alike(one: _Range, other: _Range) -> bool:
    return one.descriptor == other.descriptor or abs(np.corrcoef(one.inside, other.inside)[0, 1]) > _ALIKE


def _edges(descriptor: Descriptor, values: np.ndarray) -> np.ndarray:
    """Round numbers, so that a sentence says exactly what was counted."""
    if descriptor.circle is not None:
        low, high = descriptor.circle
        edges = np.linspace(low, high, _BINS + 1)
        edges[1:-1] = edges[1:-1].round(2 - int(np.floor(np.log10(high - low))))
        return edges
    if descriptor.labels:
        steps = np.quantile(values, np.linspace(0, 1, _LABEL_BINS), method="lower")
        count = len(descriptor.labels)
        inner = np.arange(1, count) if count <= _LABEL_BINS else np.unique(steps)
        return np.concatenate([[-np.inf], inner - 0.5, [np.inf]])
    quantiles = np.quantile(values.astype(np.float64), np.linspace(0.002, 0.998, _BINS // 2))
    quantiles = np.minimum(quantiles, descriptor.ceiling)
    edges = np.concatenate([quantiles, np.linspace(quantiles[0], quantiles[-1], _BINS // 2)])
    spread = min(np.ptp(quantiles) / 4, 4 * np.median(np.diff(quantiles)) or np.inf) or 1.0
    decimals = 2 if descriptor.unit == "nm" else 1 - int(np.floor(np.log10(spread)))
    return np.concatenate([[-np.inf], np.unique(edges.round(decimals)), [np.inf]])


def _uncertainty(a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
    """The entropy of a choice between two weights, times their sum."""
    a, b = np.maximum(a, 0), np.maximum(b, 0)
    return entr(a) + entr(b) - entr(a + b)


def _information(a: np.ndarray, b: np.ndarray, A: float, B: float) -> np.ndarray:
    """Of a range that holds the weights a and b of two sets, whose whole weights are A and B."""
    return np.maximum(_uncertainty(A, B) - _uncertainty(a, b) - _uncertainty(A - a, B - b), 0)


def _effective_size(weights: np.ndarray) -> float:
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled**2).sum())


def _moves(descriptors: Descriptors, found: _Range, after: np.ndarray, before: np.ndarray) -> bool:
    """False for a quantity that only narrows about a value that it had before."""
    descriptor = descriptors.each[found.descriptor]
    if descriptor.circle is not None or descriptor.labels:
        return True
    values = descriptors.values[:, found.descriptor]
    below = before @ (values < _median(values, after, None)) / before.sum()
    return not _TAIL < below < 1 - _TAIL


def _feature(descriptors: Descriptors, found: _Range, here: np.ndarray, other: np.ndarray) -> Feature:
    descriptor, values = descriptors.each[found.descriptor], descriptors.values[:, found.descriptor]
    if descriptor.labels:
        return _label_feature(descriptor, values, found.score, here, other)
    return Feature(
        name=descriptor.name,
        score=found.score,
        value=_median(values, here, descriptor.circle),
        elsewhere=_median(values, other, descriptor.circle),
        unit=descriptor.unit,
        low=found.low,
        high=found.high,
        share=float(here @ found.inside / here.sum()),
        share_elsewhere=float(other @ found.inside / other.sum()),
        condition=_condition(descriptor, found.low, found.high),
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


def _condition(descriptor: Descriptor, low: float, high: float) -> str:
    bottom, top = descriptor.circle or (-math.inf, math.inf)
    lower, upper = (with_unit(end, descriptor.unit, 9) if math.isfinite(end) else "" for end in (low, high))
    if (low, high) in ((0, top), (bottom, 0)) and bottom < 0 < top and descriptor.unit != "nm":
        return "is positive" if low == 0 else "is negative"
    if low == bottom:
        return f"is under {upper}"
    if high == top:
        return f"is over {lower}"
    if low < high:
        return f"is between {lower} and {upper}"
    reach = (high - low + top - bottom) / 2
    if reach > (top - bottom) / 4:
        return f"is not between {upper} and {lower}"
    middle = low + reach if low + reach <= top else high - reach
    return f"is within {with_unit(reach, descriptor.unit, 4)} of {with_unit(middle, descriptor.unit, 4)}"


def _label_feature(descriptor: Descriptor, values: np.ndarray, score: float, *sets: np.ndarray) -> Feature:
    """Its values are each set's commonest label. It has no range."""
    labels, places = np.array(descriptor.labels), values.astype(int)
    here, elsewhere = (np.bincount(places, weights, len(labels)) for weights in sets)
    is_typical = here > elsewhere
    typical = [k for k in np.argsort(-here, kind="stable") if is_typical[k]] or [here.argmax()]
    is_long = len(typical) > _LISTED + 1
    listed = [str(label) for label in sorted(labels[typical[:_LISTED] if is_long else typical])]
    if is_long:
        listed.append(f"one of {len(typical) - _LISTED:,} rarer labels")
    return Feature(
        name=descriptor.name,
        score=score,
        value=float(labels[here.argmax()]),
        elsewhere=float(labels[elsewhere.argmax()]),
        unit="label",
        low=math.nan,
        high=math.nan,
        share=float(here[typical].sum() / here.sum()),
        share_elsewhere=float(elsewhere[typical].sum() / elsewhere.sum()),
        condition="is " + " or ".join(filter(None, [", ".join(listed[:-1]), listed[-1]])),
        parts=descriptor.parts,
        atoms=(),
    )
