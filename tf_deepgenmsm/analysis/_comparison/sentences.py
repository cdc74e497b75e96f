"""What differs, in words."""

import math
from collections.abc import Callable, Sequence

from ..._common.wording import in_words, number, percent, states_in_words
from .._explanation import Feature, changes_in_words, conditions_in_words
from .._figure_wording import share, time
from .._intervals import Figure, Interval
from .results import PopulationChange, ProcessComparison, StateComparison, TimescaleChange

NOTHING_TO_TEST = (
    "They hold no population or timescale that can be tested in two systems, so this is no sign that the "
    "systems are alike. Simulate until the runs of each pass between the states both ways."
)
_APART, _WITHIN = "The runs of", "Within the same states,"
UNTESTED_DIFFERENCES = (_APART, _WITHIN)  # how the notes on them begin
IN_FRAMES = (
    "No time step is known, so the systems are taken to be saved at one interval. If they were not, give "
    "each its --dt."
)
_NAMED = 2  # features
_MOST_CHANGES = 4
_FAR_MORE = 1000
_LEAST_BOUND, _NO_BOUND = 1e-6, 0.99  # populations


def of_state(state: StateComparison, features: Sequence[Feature], left: list[str]) -> str:
    """`left` are the systems whose runs left it for good."""
    if len(state.never_visited) == len(state.population):
        return f"State {state.state} is empty in every system. Try fewer states."
    where = f" ({conditions_in_words(features[:_NAMED])})" if features else ""
    missed = dict.fromkeys(state.never_visited, "never visited") | dict.fromkeys(left, "left for good")
    figures = [
        f"{missed[name]} in {name} ({_bound(figure)})"
        if name in missed
        else f"{population_in_words(figure)} in {name}"
        for name, figure in state.population.items()
    ]
    claims = [_gain(change, missed) for change in state.changes if change.differs][:_MOST_CHANGES]
    verdict = "; ".join(claims) or _no_claim(state.changes)
    return f"State {state.state}{where} {verdict}: {in_words(figures)}."


def population_in_words(figure: Figure) -> str:
    if figure is None or not math.isnan(figure.estimate):
        return share(figure)
    has_floor, has_ceiling = figure.low > _LEAST_BOUND, figure.high < _NO_BOUND
    low, high = percent(figure.low), percent(max(figure.high, _LEAST_BOUND))
    if has_floor:
        return f"{low} to {high}" if has_ceiling else f"over {low}"
    return f"under {high}" if has_ceiling else "unknown"


def _bound(figure: Figure) -> str:
    if figure is None or figure.high >= _NO_BOUND:
        return "these runs can't bound its share"
    return f"{population_in_words(figure)}, if it lives no longer than it was seen to"


def _no_claim(changes: Sequence[object]) -> str:
    return "shows no clear change" if changes else "can't be compared"


def _gain(change: PopulationChange, missed: dict[str, str]) -> str:
    points, energy = change.difference, change.free_energy
    assert points is not None and energy is not None
    gains = change.reference in missed or (change.system not in missed and energy.low + energy.high < 0)
    sign = 1 if gains else -1
    amounts = [
        _amount(points, 100 * sign, "points", _two_digits),
        _amount(energy, -sign, "kT", "{:.2f}".format),
    ]
    by = f" by {' or '.join(filter(None, amounts))}" if any(amounts) else ""
    return f"{'gains' if gains else 'loses'}{by} from {change.reference} to {change.system}"


def _two_digits(value: float) -> str:
    return number(value, 2)


def _amount(figure: Interval[float], factor: float, unit: str, spelled: Callable[[float], str]) -> str:
    low, high = sorted([factor * figure.low, factor * figure.high])
    if math.isnan(figure.estimate):
        return f"over {spelled(low)} {unit}" if low > 0 else ""
    return f"{spelled(factor * figure.estimate)} {unit} ({spelled(low)} to {spelled(high)})"


def of_process(process: ProcessComparison, features: Sequence[Feature], time_unit: str) -> str:
    what = changes_in_words(features[:_NAMED])
    if not what and process.source and process.target:
        what = f"from {states_in_words(process.source)} to {states_in_words(process.target)}"
    figures = [
        f"unknown in {name}" if figure is None else f"{time(figure, time_unit)} in {name}"
        for name, figure in process.timescale.items()
    ]
    claims = [_slowing(change) for change in process.changes if change.differs][:_MOST_CHANGES]
    verdict = "; ".join(claims) or _no_claim(process.changes)
    return f"Process {process.process}{f' ({what})' if what else ''} {verdict}: {in_words(figures)}."


def _slowing(change: TimescaleChange) -> str:
    factor = change.factor
    assert factor is not None
    slows = factor.low > 1
    if not slows:
        factor = Interval(1 / factor.estimate, 1 / factor.high, 1 / factor.low if factor.low else math.inf)
    by = _amount(factor, 1, "times", _two_digits)
    return f"{'slows down' if slows else 'speeds up'} {by} from {change.reference} to {change.system}"


def on_more_simulation(kind: str, place: int, factor: float) -> str:
    subject = f"state {place}'s population" if kind == "state" else f"process {place + 1}'s timescale"
    amount = (
        f"about {number(factor, 1 if factor >= 3 else 2)}" if factor < _FAR_MORE else f"over {_FAR_MORE:,}"
    )
    return (
        f"The nearest to a difference is {subject}. If that gap is real, {amount} times as much simulation "
        "of each system would show it."
    )


def on_no_common_state(reference: str, system: str) -> str:
    return (
        f"{_APART} {reference} and of {system} settle in no common state. They may only have started "
        "apart: to find out, start each system from the other's structures."
    )


def on_difference_within(reference: str, system: str, feature: Feature) -> str:
    return (
        f"{_WITHIN} {feature.name} {feature.condition} in {percent(feature.share)} of "
        f"{system}, but in {percent(feature.share_elsewhere)} of {reference}. That is no slow process in "
        "these runs, so it was not tested. It may be a real change, or come from where the runs started."
    )
