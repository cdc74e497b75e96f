"""The search for hidden states: a test of whether they are needed, and then their number and the lag.

If single frames can tell their state, their slowest function has the autocorrelation ρ(t) = exp(−t/T). Noise
makes that A exp(−t/T), with A < 1, once it has died away. Then A = ρ(t)² / ρ(2t), and a plain MSM at the lag
τ finds the rate 1/T − ln A / τ.

States are split one at a time, and the lag is the first at which the noise is white.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import expit
from scipy.stats import norm
from scipy.stats import t as student

from ..matrices import count_jumps, normalise_rows
from ..microstates import (
    Discretisation,
    FirstGuess,
    MicrostateMSM,
    Moments,
    SubsetFeatures,
    slow_functions,
    spread_centres,
)
from .chain import HiddenChain, Sequences

_LEVEL = 1e-3  # of the whole test
_LAGS = (1, 2, 3, 5, 10)  # rows; what outlasts these is taken for motion, and not for noise
_LEAST_SIGNAL = np.exp(-0.02)  # with a lower A, even a lag of T/5 gives a rate that is 10% too high
_BLOCKS, _FEWEST_PAIRS = 40, 200
_MOST_PAIRS = 2**15  # at each lag
_RIDGE = 1e-3  # of a feature's variance, which is about 1
_MULTIPLES = (1, 2, 4, 8)  # of a lag, at which slow functions are sought
_MOST_DIRECTIONS, _FAINT = 3, 0.2  # a direction needs this share of the first one's autocorrelation
_SYMBOLS = 20  # for each direction
_CLUSTERED = 20_000  # rows
_EXCHANGE = 0.03  # the chance of a jump between the halves of a state, at first
_RESOLVED = 2  # lags that a process must outlast
_WHITE = norm.isf(0.01 / 2)  # the z-score up to which the noise passes for white, at the level of 1%


def find_overlap(msm: MicrostateMSM) -> float | None:
    """Test A ≥ e^−0.02 at a few lags, by a jackknife over blocks of time with Bonferroni's correction.

    Returns A at the lag with the strongest evidence against that, or None if the hypothesis stands.
    """
    lags = [lag for lag in _LAGS if len(msm.subset.pairs(2 * lag)[0]) >= _FEWEST_PAIRS]
    if not lags:
        return None
    pairs = {lag: msm.subset.pairs(lag) for lag in sorted({*lags, *(2 * lag for lag in lags)})}
    values = _slowest_function(msm, list(pairs.values()))
    rho = {lag: _autocorrelations(values, *ends) for lag, ends in pairs.items()}
    scores = [_t_statistic(_LEAST_SIGNAL * rho[2 * lag] - rho[lag] ** 2) for lag in lags]
    if max(scores) <= student.isf(_LEVEL / len(lags), _BLOCKS - 1):
        return None
    lag = lags[int(np.argmax(scores))]
    return float(rho[lag][0] ** 2 / rho[2 * lag][0])


def _slowest_function(msm: MicrostateMSM, pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return it for each row. It has a linear part, or the steps between microstates would pass for noise."""
    labels, n = msm.labels, len(msm.microstates)
    counts = np.sum([count_jumps(labels[first], labels[last], n) for first, last in pairs], 0)
    stepwise = slow_functions(counts, 1).astype(np.float32)[labels]
    basis = np.hstack([stepwise, msm.series.values @ msm.microstates.projection])
    values = (basis @ _slowest_directions(basis, pairs)[:, 0]).astype(np.float64)
    return values - values.mean()


def _slowest_directions(x: np.ndarray, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """TICA on pairs at several lags together, which show a faint process better than those at one.

    Returns columns, slowest first. Each is scaled by its autocorrelation over that of the first.
    """
    thinned = ((rows[:: 1 + len(rows) // _MOST_PAIRS] for rows in ends) for ends in pairs)
    moments = Moments.summed(Moments.of(x[first], x[last]) for first, last in thinned).centred()
    values, vectors = scipy.linalg.eigh(moments.lagged, moments.instant + _RIDGE * np.eye(x.shape[1]))
    sizes = np.abs(values) + 1e-12
    return (vectors * sizes / sizes.max())[:, np.argsort(-sizes)].astype(np.float32)


def _autocorrelations(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return that of all the pairs, and then that without each block."""
    x, y, block = values[first], values[last], first * _BLOCKS // len(values)
    sums = np.array([np.bincount(block, terms, _BLOCKS) for terms in (x * y, (x * x + y * y) / 2)])
    products, squares = sums.sum(1, keepdims=True) - np.pad(sums, [(0, 0), (1, 0)])
    return products / (squares + 1e-12)


def _t_statistic(jackknife: np.ndarray) -> float:
    return float(jackknife[0] / (np.sqrt(_BLOCKS - 1) * jackknife[1:].std() + 1e-12))


class HiddenChoice(NamedTuple):
    """`memory` is the size of the z-score of the noise's correlation, at `lag` rows."""

    lag: int
    n_states: int
    memory: float

    @property
    def is_settled(self) -> bool:
        return self.memory <= _WHITE


@dataclass
class _CoarseMSM:
    """All that a first guess needs."""

    series: SubsetFeatures
    microstates: Discretisation
    counts: np.ndarray


class HiddenSearch:
    """Fits chains to the features of a microstate MSM. Lags count its rows."""

    def __init__(self, msm: MicrostateMSM, seed: int) -> None:
        self._series, self._seed = msm.series, seed

    def has_states(self, lag: int) -> bool:
        """Return whether two states are better than independent frames, by the BIC."""
        bins, sequences = self._observed(lag)
        one, two = islice(_growing_chains(sequences, len(bins)), 2)
        return _bic(two, sequences) < _bic(one, sequences)

    def best(self, lags: list[int], most_states: int) -> HiddenChoice:
        """Return the first lag at which the noise is white; failing that, the nearest to it."""
        tried = [HiddenChoice(lags[0], 1, np.inf)]
        for lag in lags:
            if (found := self._at(lag, most_states)).is_settled:
                return found
            tried.append(found)
        return min(tried, key=lambda found: found.memory)

    def guess(self, lag: int, n_states: int) -> FirstGuess:
        """Return the chance of each state, given a frame alone."""
        bins, apart = self._observed(lag)
        sequences = Sequences.of(self._series.subset, bins(self._series.values), lag)
        chain = next(islice(_growing_chains(apart, len(bins)), n_states - 1, None)).fitted(sequences)
        memberships = normalise_rows(chain.emissions.T * chain.posterior(sequences).sum(0))
        first, last = (sequences.labels[rows] for rows in self._series.subset.pairs(lag))
        symbols = _CoarseMSM(self._series, bins, count_jumps(first, last, len(bins)))
        return FirstGuess.of(symbols, memberships.astype(np.float32))

    def _at(self, lag: int, most_states: int) -> HiddenChoice:
        """Add states for as long as they lower the BIC, and outlast the lag."""
        bins, sequences = self._observed(lag)
        chains = islice(_growing_chains(sequences, len(bins)), most_states)
        kept = next(chains)
        for chain in chains:
            if _bic(chain, sequences) >= _bic(kept, sequences) or chain.timescales[-1] < _RESOLVED:
                break
            kept = chain
        memory = abs(kept.noise_memory(sequences)) if len(kept.K) > 1 else np.inf
        return HiddenChoice(lag, len(kept.K), memory)

    def _observed(self, lag: int) -> tuple[Discretisation, Sequences]:
        """The tests need sequences that don't overlap, or they would count the same stays many times."""
        series = self._series
        bins = _coarse_bins(series, lag, self._seed)
        return bins, Sequences.of(series.subset, bins(series.values), lag, overlapping=False)


def _bic(chain: HiddenChain, sequences: Sequences) -> float:
    return chain.free_parameters * np.log(len(sequences.places)) - 2 * chain.log_likelihood(sequences)


def _coarse_bins(series: SubsetFeatures, lag: int, seed: int) -> Discretisation:
    """Cut the slowest directions into a few bins. Microstates would give each state too many parameters."""
    x, rng = series.values, np.random.default_rng(seed)
    pairs = (series.subset.pairs(multiple * lag) for multiple in _MULTIPLES)
    directions = _slowest_directions(x, pairs)[:, :_MOST_DIRECTIONS]
    points = x[:: 1 + len(x) // _CLUSTERED] @ directions
    kept = points.std(0) >= _FAINT * points.std(0).max()
    return Discretisation(directions[:, kept], spread_centres(points[:, kept], _SYMBOLS * kept.sum(), rng))


def _growing_chains(sequences: Sequences, symbols: int) -> Iterator[HiddenChain]:
    """Yield the most likely chain of one state, of two, and so on."""
    shares = normalise_rows(np.bincount(sequences.labels, minlength=symbols))
    chain = HiddenChain(np.ones((1, 1)), np.ones(1), shares[None])
    while True:
        yield chain
        chain = _split(chain, sequences).fitted(sequences)


def _split(chain: HiddenChain, sequences: Sequences) -> HiddenChain:
    """Halve the state within which the symbols remember most, along its slowest function."""
    (m, S), labels = chain.emissions.shape, sequences.labels
    found = [_memory(labels, weights, S) for weights in chain.posterior(sequences).T]
    state = int(np.argmax([strength for strength, _ in found]))
    parent, halves = np.append(np.arange(m), state), [state, m]
    K, emissions = chain.K[np.ix_(parent, parent)], chain.emissions[parent]
    K[:, halves] /= 2
    K[np.ix_(halves, halves)] = chain.K[state, state] * np.abs(np.eye(2) - _EXCHANGE)
    emissions[halves] *= expit(np.outer([2, -2], found[state][1]))
    return HiddenChain(K, normalise_rows(chain.start[parent]), normalise_rows(emissions))


def _memory(labels: np.ndarray, weights: np.ndarray, S: int) -> tuple[float, np.ndarray]:
    """Return how significant the slowest function of weighted symbols is, and that function."""
    pairs = ((labels[:-n] * S + labels[n:], weights[:-n] * weights[n:]) for n in _MULTIPLES)
    counts = np.sum([np.bincount(jumps, both, S * S) for jumps, both in pairs], 0).reshape(S, S)
    function = slow_functions(counts, 1)[:, 0]
    return float(function @ counts @ function / np.sqrt(counts.sum() + 1)), function
