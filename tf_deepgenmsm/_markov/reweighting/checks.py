"""What can be wrong with weights, or with the plain runs beside them. Each finding says what to do."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import binom

from ..._common.findings import Finding, Severity
from ..._data import Weights
from .estimate import Reweighting
from .populations import Populations

_FEW_FRAMES, _FEW_IN_A_STATE = 100, 10  # effective ones
_FEW_PASSAGES, _SOME_PASSAGES = 4, 10
_DRIFT, _GROSS_DRIFT, _STANDARD_ERRORS = 0.4, 1.5, 3  # in kT: the first counts only if it is beyond the noise
_COMMON = 0.01
_UNJOINED = "weights.unjoined"
_WIDE = 0.6  # the standard error of ln π
_UNLIKELY, _LEEWAY = 0.001, 1.3  # cores and whole states differ a little in their shares


def check_weights(
    weights: Weights, found: Populations, counts: np.ndarray, passages: np.ndarray
) -> tuple[list[Finding], list[int]]:
    """Return the findings, and the states whose population is unknown.

    `counts` are each state's frames, and `passages` [m, m] those that the weighted frames make.
    """
    findings, every_state = list(weights.findings), list(range(len(counts)))
    if not weights.is_connected:
        return findings, every_state
    if weights.are_of_samples:  # no bias can have failed, and there is no time in which to drift
        return findings, []
    is_weighted = found.effective_frames > 0
    if unknown := np.flatnonzero(~is_weighted & (counts >= _FEW_IN_A_STATE)).tolist():
        template = (
            "No weighted frame lies in {states:states}, though other frames do, so the population there is "
            "unknown. Bias the runs so that they reach it, and run them longer."
        )
        findings.append(Finding.failed("weights.unreached", template, states=unknown))
    if is_weighted.sum() > 1:
        findings += _check_passages(passages, np.flatnonzero(is_weighted), is_needed=weights.needs_crossings)
    if any(finding.code == _UNJOINED for finding in findings):
        unknown = every_state
    if too_few := check_worth(weights.effective_frames):
        findings += too_few
    elif unknown != every_state:
        findings += [*_check_drift(found, is_weighted), *_check_precision(found, is_weighted)]
    return findings, unknown


def check_worth(effective_frames: float) -> list[Finding]:
    template = (
        "The weights are worth only {effective:rough} frames, so populations are rough and generated frames "
        "lack variety. Check --temperature and the unit of energy. For metadynamics, give HILLS or rbias, "
        "not the bias alone. Otherwise run longer, or bias fewer variables."
    )
    too_few = Finding.failed("weights.few_frames", template, effective=effective_frames)
    return [] if effective_frames >= _FEW_FRAMES else [too_few]


def narrowest_cut(passages: np.ndarray, states: np.ndarray) -> tuple[int, list[int]]:
    """The fewest passages, either way, that join some of these states to the rest; and the fewer side."""
    import networkx

    graph = networkx.from_numpy_array((passages + passages.T)[np.ix_(states, states)] + 1e-9)
    count, sides = networkx.stoer_wagner(graph)
    return round(count), sorted(states[min(sides, key=len)].tolist())


def _check_passages(passages: np.ndarray, states: np.ndarray, *, is_needed: bool) -> Iterator[Finding]:
    count, side = narrowest_cut(passages, states)
    if not is_needed:
        if count < _FEW_PASSAGES:
            template = (
                "The runs pass {count} times between {side:states} and the rest, so their ratio rests on the "
                "given weights alone."
            )
            yield Finding.note("weights.given_alone", template, count=count, side=side)
    elif connected_components(passages[np.ix_(states, states)] > 0, connection="strong")[0] > 1:
        template = (
            "The weighted frames never pass to {side:states} and back, so populations are unknown. Run "
            "longer, or bias a variable that tells these states apart: see export --plumed."
        )
        yield Finding.failed(_UNJOINED, template, side=side)
    elif count < _SOME_PASSAGES:
        template = (
            "The weighted frames pass between {side:states} and the rest only {count} times, so populations "
            "and their intervals are rough. Run longer."
        )
        severity = Severity.FAIL if count < _FEW_PASSAGES else Severity.NOTE
        yield Finding("weights.few_passages", severity, template, {"count": count, "side": side})


def _check_drift(found: Populations, is_weighted: np.ndarray) -> Iterator[Finding]:
    drift = np.abs(np.log(found.halves[1] / found.halves[0])) * is_weighted
    is_clear = (drift > _DRIFT) & (drift > _STANDARD_ERRORS * found.drift_error)
    is_gross = (drift > _GROSS_DRIFT) & (found.pi > _COMMON)
    if (is_clear | is_gross).any():
        state = int(np.argmax(drift * (is_clear | is_gross)))
        early, late = found.halves[:, state].tolist()
        template = (
            "The populations still drift: state {state} has {early:percent} in the first half of the time, "
            "and {late:percent} in the second. Run longer, or leave out more of the start with --begin."
        )
        yield Finding.failed("weights.drift", template, state=state, early=early, late=late)


def _check_precision(found: Populations, is_weighted: np.ndarray) -> Iterator[Finding]:
    is_rough = (np.sqrt(np.diag(found.covariance)) > _WIDE) | (found.effective_frames < _FEW_IN_A_STATE)
    if rough := np.flatnonzero(is_rough & is_weighted).tolist():
        template = (
            "The population of {states:states} is known only to about an order of magnitude. Run longer."
        )
        yield Finding.note("weights.rough", template, states=rough)


def check_rates(record: Reweighting, counts: np.ndarray) -> Iterator[Finding]:
    """Find states that the plain runs don't join, and a balance of their jumps that isn't the weights'."""
    used = np.flatnonzero(counts > 0)
    n_groups, group = connected_components(record.events[np.ix_(used, used)] > 0, directed=False)
    if n_groups > 1:
        commonest = group[np.argmax(np.array(record.populations)[used])]
        template = (
            "No plain run passes between {states:states} and the commonest state, so those rates are "
            "unknown, and generated runs never cross. Start more plain runs, or longer ones, from there."
        )
        yield Finding.failed("weights.no_plain_crossing", template, states=used[group != commonest].tolist())
    if (ends := _unbalanced(record)) is not None:
        template = (
            "The plain runs' jumps between states {states:list} don't agree with the reweighted populations. "
            "Check --temperature, the unit of energy, and that all runs are of the same system."
        )
        yield Finding.failed("weights.unbalanced", template, states=ends)


def _unbalanced(record: Reweighting) -> list[int] | None:
    """Of the jumps between i and j, the share from i is known: it goes with i's time over its population."""
    jumps = np.array(record.jumps) / record.shift
    exposure = jumps.sum(1) / record.population_samples(200, np.random.default_rng(0))
    pairs = np.argwhere(np.triu(record.events >= 1))
    for i, j in pairs.tolist():
        forward, total = round(jumps[i, j]), round(jumps[i, j]) + round(jumps[j, i])
        odds = np.outer([1 / _LEEWAY, _LEEWAY], exposure[:, i]) / (exposure[:, j] + 1e-300)
        low, high = odds / (1 + odds)
        chance = min(binom.cdf(forward, total, low).mean(), binom.sf(forward - 1, total, high).mean())
        if chance < _UNLIKELY / len(pairs):
            return [i, j]
    return None
