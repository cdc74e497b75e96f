"""One plain sentence for a state, and one for a process."""

import math
from collections.abc import Sequence

import numpy as np

from ..._common.wording import counted_range, duration, in_words, percent, states_in_words
from ..._markov import Kinetics
from .descriptors import Descriptor
from .results import Feature, medians, with_unit

_IN_A_SENTENCE = 3  # features
_MOST_LISTED = 4  # states
_CLEAR = 0.5  # of the frames that fit a sentence should be the state's own


def condition(descriptor: Descriptor, low: float, high: float) -> str:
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


def lifetime(kinetics: Kinetics, state: int) -> float:
    """Infinite for a state that the data never leave. NaN if they are no trajectory."""
    if not kinetics.physical:
        return math.nan
    leaving = 1 - kinetics.transition_matrix[state, state]
    is_left = _exits(kinetics, state) >= 0.25 and [state] not in kinetics.dead_ends
    return kinetics.lag_time / leaving if is_left else math.inf


def _exits(kinetics: Kinetics, state: int) -> float:
    return float(kinetics.seen_jumps[state].sum() / (kinetics.pairs_per_crossing or 1))


def of_state(
    kinetics: Kinetics, state: int, features: Sequence[Feature], purity: float | None, lead: str = ""
) -> str:
    """`purity` is the state's share of the frames that fit all its features. None if it has no frame.

    `lead` is said before the features.
    """
    time = lifetime(kinetics, state)
    lives = f"lives {duration(time, kinetics.time_unit, counted_range(time, _exits(kinetics, state)))}"
    population = kinetics.known_populations[state]
    facts = ["population unknown" if math.isnan(population) else percent(population)]
    if kinetics.physical:
        facts.append(lives if math.isfinite(time) else "never left")
    head = f"State {state} ({', '.join(facts)}): "
    if purity is None:
        return head + "no frame belongs most to it."
    head += f"{lead}; " if lead else ""
    if not features:
        return head + "no one quantity sets it apart."
    caveat = "" if purity >= _CLEAR else ", though most such frames are in other states"
    return head + conditions_in_words(features) + caveat + "."


def conditions_in_words(features: Sequence[Feature]) -> str:
    clauses = [f"{feature.name} {feature.condition}" for feature in features]
    return ", and ".join(filter(None, [", ".join(clauses[:-1]), *clauses[-1:]]))


def changes_in_words(features: Sequence[Feature]) -> str:
    return in_words([_change(feature) for feature in features[:_IN_A_SENTENCE]])


def of_process(
    kinetics: Kinetics, k: int, ends: tuple[list[int], list[int]], features: Sequence[Feature]
) -> str:
    assert kinetics.crossings is not None
    seen, time = kinetics.crossings[k], kinetics.timescales[k]
    if k >= len(kinetics.timescales) - len(kinetics.unvisited):
        return f"Process {k + 1} was only seen in another system."
    speed = duration(time, kinetics.time_unit, counted_range(time, seen.forward + seen.backward))
    mark = "not resolved at this lag" if time < kinetics.lag_time else kinetics.marks[k]
    head = f"Process {k + 1}"
    if kinetics.has_rates:
        head += f" ({', '.join(filter(None, [speed, mark]))})"
    source, target = ends
    if not (source and target):
        return f"{head} joins no two clear sets of states."
    pi = kinetics.stationary_distribution
    way = f"from {_side(source, target, pi)} to {_side(target, source, pi)}"
    return f"{head}, {way}: {changes_in_words(features) or 'no one quantity shows it'}."


def _side(states: Sequence[int], opposite: Sequence[int], pi: np.ndarray) -> str:
    if len(states) <= _MOST_LISTED:
        return states_in_words(states)
    if len(states) + len(opposite) == len(pi) and len(opposite) <= _MOST_LISTED:
        return "the other states"
    commonest = sorted(states, key=lambda state: -pi[state])[:2]
    return f"{len(states)} states (the commonest are {in_words(commonest)})"


def _change(feature: Feature) -> str:
    after, before = medians(feature)
    if feature.share_elsewhere > 0.5:  # the medians would say nothing
        shares = f"{percent(feature.share)}, from {percent(feature.share_elsewhere)}"
        return f"{feature.name} {feature.condition} more often ({shares})"
    return f"{feature.name} goes from {before} to {after}"
