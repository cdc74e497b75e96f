"""Passage times between sets of states, with their errors and the reasons to doubt them."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
from scipy import stats
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from ..._common.advice import advised
from ..._common.errors import InputError, require_integer, require_seed, warn
from ..._common.findings import Finding, Remedy, Severity, worded
from ..._common.wording import states_in_words
from ..._data import Trajectories
from ..._io.sources import Inputs, Reading
from ..._markov import (
    Estimate,
    Interval,
    StateSet,
    checked_ends,
    normalise_rows,
    percentile_interval,
    require_rates,
    with_only,
)
from ..._models.internals import ModelInternals
from ..._models.loading import ModelLike, as_model
from .chain import FirstPassage, one_frame_matrix, times_until
from .counted import CountedWaits
from .results import WaitingTimes

_FEWEST_EVENTS = 5  # with fewer, a Poisson count's 95% interval spans about an order of magnitude or more
_TEST_LEVEL, _TOLERANCE = 0.95, 1.2  # the runs contradict K if they differ significantly, by over this factor
# K's mean comes from the same runs as the counted one, and has half its variance if waits are exponential.
# So has their difference (Hausman, 1978), and it is significant outside this narrower interval of the count.
_HAUSMAN_LEVEL = 2 * stats.norm.cdf(stats.norm.ppf((1 + _TEST_LEVEL) / 2) / np.sqrt(2)) - 1
_SLIGHTLY = 1.05  # a smaller factor is not worth the wider interval of a direct count
_MOST_EVENTS = 1e6  # of one jump, so that their sums fit the integers of `maximum_flow`


def passage_time(
    model: ModelLike,
    data: Inputs | None,
    source: StateSet,
    target: StateSet,
    *,
    level: float = 0.95,
    samples: int = 400,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> Interval[float]:
    """The mean first-passage time from the states `source` to the states `target`, in the model's unit.

    It is Σᵢ πᵢ mᵢ / Σᵢ πᵢ over the source, where mᵢ is the mean time from state i to the target. Visits that
    are shorter than the lag count, so it is less than `passage_times` gives at a lag of several frames.

    Where states were given as labels, and the runs show that they are not Markovian, it warns and gives the
    mean that is counted in the runs. If the runs hardly made the passage, or may never arrive, it warns and
    gives only a lower bound: the estimate is NaN. A model of biased runs needs no `data`.
    """
    found = waiting_times(model, data, source, target, level=level, samples=samples, seed=seed, **reading)
    for note in found.notes:
        warn(note)
    return found.mean


def waiting_times(
    model: ModelLike,
    data: Inputs | None,
    source: StateSet,
    target: StateSet,
    *,
    level: float = 0.95,
    samples: int = 400,
    seed: int = 0,
    **reading: Unpack[Reading],
) -> WaitingTimes:
    """The distribution whose mean is `passage_time`: by the model, and as counted in the plain runs."""
    require_integer("samples", samples, 20)
    require_seed(seed)
    if not 0 < level < 1:
        raise InputError(f"level must be between 0 and 1; got {level}")
    model = as_model(model)
    require_rates(model.kinetics.estimate, "passage times")
    A, B = checked_ends(model.n_states, source, target)
    runs = None if data is None else model.internals.read(data, **reading)
    return waiting_times_in(model.internals, runs, A, B, level=level, samples=samples, seed=seed)


def waiting_times_in(
    model: ModelInternals,
    runs: Trajectories | None,
    A: list[int],
    B: list[int],
    *,
    level: float,
    samples: int,
    seed: int,
) -> WaitingTimes:
    """`waiting_times`, once its arguments are checked and read."""
    if breaks := model.estimate.discontinuities if runs is None else model.discontinuities_in(runs):
        raise InputError(f"there are no passage times. {breaks[0]}")
    observed, estimates = model.estimator.samples(model, runs, samples, seed)
    shift = observed.pairs_per_crossing or model.lag
    stride = model.lag // shift
    passage = _first_passage(observed, observed, A, B, shift)
    if not (events := _bottleneck(observed, A, B)) or not passage.mean:
        way = f"from {states_in_words(A)} to {states_in_words(B)}"
        raise InputError(f"the runs never lead {way}, so the passage time is unknown")
    biases = observed.bias_findings if runs is None else model.bias_findings_in(runs)
    findings = [each for each in biases if each.fails]
    findings += [*_on_the_states(model), *_doubts(passage, observed, events, shift)]

    speeds = _poisson_factors(events, level)  # a bootstrap of few events is too narrow by itself
    waits, counted = None, None
    follows_labels = any(each.code == "labels.same_rates" for each in model.fit.findings)
    if runs is not None and (plain := runs.plain) is not None and not observed.is_refined:
        along = model.estimator.states_along(model, plain)
        waits = CountedWaits.of(along, plain, A, B, cores=not follows_labels)
    if waits is not None and events >= _FEWEST_EVENTS:
        objections, counted_speeds = _check_by_counting(waits, passage, stride, level)
        speeds += counted_speeds
        if follows_labels and _contradicts(waits.mean(_HAUSMAN_LEVEL), stride * passage.mean, _SLIGHTLY):
            counted, objections = waits.mean(level), [_on_memory(model, stride * passage.mean)]
        findings += objections

    times = times_until(2 * passage.longest / min(speeds))
    others = [_first_passage(each, observed, A, B, shift) for each in estimates]
    mean, survival = _intervals(passage, others, speeds, times, level)
    if events < _FEWEST_EVENTS or passage.absorbing:
        mean = Interval(np.nan, mean.low, np.inf)
    if events < _FEWEST_EVENTS:
        survival = Interval(*np.full((3, len(times)), np.nan))
    step = stride * model.metadata.dt
    mean, scale = (mean, step) if counted is None else (counted, model.metadata.dt)
    return WaitingTimes(
        source=A,
        target=B,
        mean=Interval(*(float(scale * value) for value in (mean.estimate, mean.low, mean.high))),
        times=step * times,
        survival=survival,
        counted=np.full(len(times), np.nan) if waits is None else waits.survival(stride * times),
        passages=None if waits is None else waits.passages,
        level=level,
        time_unit=model.metadata.time_unit,
        notes=worded(advised(findings)),
    )


def _first_passage(
    chain: Estimate, observed: Estimate, A: list[int], B: list[int], shift: int
) -> FirstPassage:
    """Return that of a chain with the `observed` jumps. If π is unknown, it starts where the data are."""
    K = with_only(chain.transition_matrix, observed.observed_matrix > 0)
    is_source, is_target = (np.isin(np.arange(len(K)), ends) for ends in (A, B))
    is_known = not set(A) & set(observed.unknown_populations)
    weights = chain.stationary_distribution if is_known else observed.shares
    start = normalise_rows(weights * is_source) * is_source
    return FirstPassage(one_frame_matrix(K, observed.shares, shift), start, is_target)


def _bottleneck(observed: Estimate, A: list[int], B: list[int]) -> int:
    """Return the fewest crossings that were seen of any cut between A and B. No run need go all the way."""
    seen = observed.connectivity.passages
    if observed.is_reweighted:  # by detailed balance, a crossing either way counts
        seen = observed.seen_jumps / (observed.pairs_per_crossing or 1)
    capacity = np.pad(np.minimum(seen, _MOST_EVENTS).round(), (0, 2)).astype(np.int32)
    capacity[observed.unvisited] = 0
    before, after = len(seen), len(seen) + 1
    capacity[before, A] = capacity[B, after] = _MOST_EVENTS
    return int(maximum_flow(csr_array(capacity), before, after).flow_value)


def _poisson_factors(events: float, level: float) -> list[float]:
    """Return the ends of Garwood's interval for a rate, as factors of its estimate."""
    return list(stats.gamma.ppf([(1 - level) / 2, (1 + level) / 2], [events, events + 1]) / events)


def _intervals(
    passage: FirstPassage, others: list[FirstPassage], speeds: list[float], times: np.ndarray, level: float
) -> tuple[Interval, Interval]:
    """Return the mean and the survival function, with percentiles of the `others`.

    They are widened to hold the same passage when it is played at each of the `speeds`.
    """
    mean = percentile_interval(np.array(passage.mean), [np.array(each.mean) for each in others], level)
    curve = percentile_interval(passage.survival(times), [each.survival(times) for each in others], level)
    means = [passage.mean / speed for speed in speeds]
    curves = [np.interp(speed * times, times, curve.estimate) for speed in speeds]
    return _widened(mean, means), _widened(curve, curves)


def _widened(interval: Interval, values: list) -> Interval:
    every = [interval.low, interval.high, *values]
    return Interval(interval.estimate, np.min(every, 0), np.max(every, 0))


def _on_the_states(model: ModelInternals) -> list[Finding]:
    """Return what the fit found if the states are not quite those that were given, or some were dropped."""
    of_labels = [each for each in model.fit.findings if each.topic == "labels"]
    kept = [each for each in model.estimate.findings if each.code == "connection.kept"]
    doubts = [each for each in of_labels if each.severity is not Severity.PASS or each.code == "labels.cores"]
    return [*doubts, *kept]


def _doubts(passage: FirstPassage, observed: Estimate, events: int, shift: int) -> Iterator[Finding]:
    if events < _FEWEST_EVENTS:
        template = "The runs crossed a barrier on the way only {times}, so the mean has only a lower bound."
        times = {1: "once", 2: "twice"}.get(events, f"{events} times")
        yield Finding.note("passage.rarely_seen", template, times=times).mended_by(Remedy.MORE_DATA)
        return
    if passage.absorbing:
        template = "No way was seen from {states:states} to the target, so the mean has only a lower bound."
        yield Finding.note("passage.trapped", template, states=passage.absorbing).mended_by(Remedy.MORE_DATA)
    inside = observed.shares * passage.is_target
    if shift * inside @ passage.P @ ~passage.is_target > inside.sum():
        template = (
            "Visits to the target are shorter than the lag, so the model misses most of them, and the times "
            "may be far off. Fit with a shorter --lag."
        )
        yield Finding.note("passage.unresolved", template)


def _check_by_counting(
    waits: CountedWaits, passage: FirstPassage, stride: int, level: float
) -> tuple[list[Finding], list[float]]:
    """Return any objection and, if the runs contradict the model, the ends of their speed over its own."""
    if waits.passages < _FEWEST_EVENTS or not waits.arrived.any():
        template = "Too few runs go all the way to check the times, which are pieced together from parts."
        return [Finding.note("passage.unchecked", template)], []
    times = times_until(waits.lengths.max() / stride)
    ratio, events = waits.hazard_ratio(stride * times, passage.survival(times)), waits.events
    low, high = _poisson_factors(events, _TEST_LEVEL)
    speeds, expected = [], stride * passage.mean
    if _contradicts(Interval(ratio, low * ratio, high * ratio), 1, _TOLERANCE):
        speeds += [ratio * factor for factor in _poisson_factors(events, level)]
    if (mean := waits.mean(level)) and _contradicts(waits.mean(_HAUSMAN_LEVEL), expected, _TOLERANCE):
        ratio = expected / mean.estimate  # a long tail tells in the mean, and hardly in the rate
        speeds += [expected / mean.low, expected / mean.high]
    if not speeds:
        return [], []
    template = (
        "The runs arrive at {ratio:rough} times the model's rate, so don't rely on its estimate. The "
        "intervals are widened to hold both. Frames may flicker between the states, or a state may hide a "
        "slow process."
    )
    differs = Finding.note("passage.differs", template, ratio=ratio)
    return [differs.mended_by(Remedy.LONGER_LAG, Remedy.MORE_STATES)], speeds


def _contradicts(seen: Interval[float] | None, expected: float, factor: float) -> bool:
    """Whether it differs from what was expected both significantly and by over the `factor`."""
    if seen is None or seen.low < expected < seen.high:
        return False
    return not 1 / factor < seen.estimate / expected < factor


def _on_memory(model: ModelInternals, frames: float) -> Finding:
    template = (
        "The given states seem not to be Markovian at this lag, so the mean is counted in the runs. The "
        "model's own is {time:time}."
    )
    time, unit = frames * model.metadata.dt, model.metadata.time_unit
    return Finding.note("passage.counted", template, time=time, unit=unit)
