"""The sections on what the model says: its states, and how the system moves between them."""

from collections.abc import Callable

import numpy as np

from tf_deepgenmsm import plots

from ..._common.plot_style import state_colour
from ..._common.wording import (
    duration,
    duration_range,
    number,
    number_range,
    percent,
    states_in_words,
    supported_digits,
)
from ..._estimators import estimator_for
from ...analysis import Feature, Interval, StateExplanation
from ...analysis._binding import figure_rows, heading, pose_rows
from ...analysis._explanation import medians
from .examination import Examination
from .page import Page
from .state_map import Pathways

_MOST_CARDS = 24  # unfolded
_MOST_SENTENCES = 8  # of processes, unfolded
_SMALL_MATRIX, _LARGEST_MATRIX = 5, 60  # states


def binding(page: Page, found: Examination) -> None:
    if (result := found.binding) is None:
        return
    page.section("Binding", heading(result))
    page.table(["all poses", ""], figure_rows(result))
    page.paragraphs(result.notes)
    with page.group("cards"):
        for pose in result.poses:
            title, _, description = pose.sentence.partition(": ")
            *figures, (_, route) = pose_rows(pose, result.time_unit)
            with page.card(state_colour(pose.states[0])):
                page.text(title, "h3")
                with page.plot(f"The ligand in pose {pose.pose}", 3.0, 2.8) as ax:
                    plots.pose(result, pose.pose, ax)
                page.text(description)
                page.table(["this pose", ""], figures)
                page.text(f"Route in: {route}.")
    if result.poses and result.free_states and result.bindings:
        page.text("To draw binding events as frames:")
        page.text("deepgenmsm paths MODEL --from free --to bound -n 10 -o binding.xtc", "code")


def _at(values: Interval, *index: int) -> tuple[float, tuple[float, float]]:
    return float(values.estimate[index]), (float(values.low[index]), float(values.high[index]))


def _time(values: Interval, unit: str, *index: int, between: str = " ") -> str:
    time, interval = _at(values, *index)
    if not 0 < time < np.inf:
        return duration(time, unit) if time else ""
    return f"{duration(time, unit, interval)}{between}({duration_range(time, unit, interval)})"


def cards(page: Page, found: Examination) -> None:
    key = "Each drawing shows a central structure over a few others, with what the sentence names in colour. "
    order = "The commonest come first. Ranges are 95% intervals."
    page.section("States", key + order if found.data.topology else order)
    pi = found.kinetics.stationary_distribution
    states = sorted(found.explanation.states, key=lambda state: -pi[state.state])
    with page.group("cards"):
        for state in states[:_MOST_CARDS]:
            _card(page, found, state)
    if rest := states[_MOST_CARDS:]:
        with page.folded(f"{len(rest)} rarer states"):
            page.paragraphs(state.sentence for state in rest)


def _card(page: Page, found: Examination, state: StateExplanation) -> None:
    heading, _, description = state.sentence.partition(": ")
    share, (low, high) = _at(found.intervals.stationary_distribution, state.state)
    spread = number_range(100 * share, (100 * low, 100 * high))
    energy = f"; free energy {state.free_energy:.1f}\N{NO-BREAK SPACE}kT" if state.population else ""
    with page.card(state_colour(state.state)):
        page.text(heading, "h3")
        if found.data.topology is not None and state.frames:
            with page.plot(f"Structures of state {state.state}", 3.0, 2.5) as ax:
                plots.structures(found.explanation, state.state, ax)
        page.text(description)
        if state.features:
            page.table(["median of", "here", "elsewhere"], map(_feature_row, state.features))
        is_known = state.state not in found.kinetics.unknown_populations
        population = f"Population {spread}%{energy}" if is_known else "Population and free energy unknown"
        page.text(population, "small")


def _feature_row(feature: Feature) -> list[str]:
    """Where most other frames are in the range too, their median would say nothing."""
    here, elsewhere = medians(feature)
    outside = 1 - feature.share_elsewhere
    return [feature.name, here, elsewhere if outside >= 0.5 else f"{percent(outside)} differ"]


def state_map(page: Page, found: Examination) -> None:
    view = found.state_map
    is_known = found.knows_a_population
    if is_known:
        page.section("Map", "The free energy at equilibrium, and where each state lies on it.")
    else:
        page.section(
            "Map", "Where each state lies. Free energies are unknown, since some states have no way back."
        )
    if view.overlapping:
        mixed = states_in_words(view.overlapping)
        page.text(f"No flat map that was tried keeps all states apart. Here others overlap {mixed}.")
    with page.group():
        if is_known:
            with page.plot("Free energy", height=4) as ax:
                plots.free_energy(view.points, view.weights, ax, labels=view.labels)
        with page.plot("The states on the same map" if is_known else "The states on a map", height=4) as ax:
            plots.states(view.points, view.memberships, ax, labels=view.labels)


def timeline(page: Page, found: Examination) -> None:
    data = found.data
    metadata = found.model.internals.metadata
    clock = estimator_for(found.runs).clock(metadata.dt, metadata.time_unit)
    if clock is None or found.kinetics.estimate.is_of_samples:
        return
    dt, unit, caution = clock
    page.section(
        "States along time",
        "A strip for each run. Where states alternate quickly, they share the strip's height. A state that "
        "fills only one stretch was visited only once." + caution,
    )
    with page.plot("The states along each run", 10, min(7, 1.9 + 0.17 * len(data))) as ax:
        plots.timeline(_states_in_time(found), ax, dt=dt * data.stride, time_unit=unit)
    if 1 < len(data) <= 200:
        with page.folded("Which run is which"):
            rows = ([name, str(k), f"{n:,}"] for k, (name, n) in enumerate(zip(data.names, data.lengths)))
            page.table(["input", "run", "frames"], rows)


def _states_in_time(found: Examination) -> list[np.ndarray]:
    """Each run's states. A missing frame gets the state of the one before it."""
    copies = np.ones(len(found.sample.visited), np.int32)
    for frame, missing in found.data.gaps:
        copies[frame - 1] += missing
    cuts = found.data.starts[1:]
    return [np.repeat(*run) for run in zip(np.split(found.sample.visited, cuts), np.split(copies, cuts))]


def processes(page: Page, found: Examination) -> None:
    explained, parts = found.explanation.processes, "residues" if found.data.topology else "columns"
    has_rates = found.kinetics.estimate.has_rates
    order = "slowest first" if has_rates else "in an order that says nothing of their timescales"
    page.section("Slow processes", f"What changes in each, {order}. Values are medians at its two ends.")
    page.paragraphs(process.sentence for process in explained[:_MOST_SENTENCES])
    if rest := explained[_MOST_SENTENCES:]:
        with page.folded(f"{len(rest)} faster processes"):
            page.paragraphs(process.sentence for process in rest)
    page.text(f"The {parts} that matter for each are dark: at 1, one of them alone tells its two ends apart.")
    with page.group():
        with page.plot(f"The {parts} that matter for each process") as ax:
            plots.importance(found.explanation, ax)
        if not has_rates:
            return
        with page.plot("Timescales") as ax:
            plots.timescales(found.intervals, ax)
    rows = []
    for k, (process, mark) in enumerate(zip(explained, found.kinetics.marks)):
        time = _time(found.intervals.timescales, found.intervals.time_unit, k) + (f", {mark}" if mark else "")
        seen = process.crossings
        rows.append([str(k + 1), time, *(f"{count:,}" for count in (seen.forward, seen.backward, seen.runs))])
    with page.folded("Timescales, and how often each process was seen", shown=len(rows) <= _MOST_SENTENCES):
        page.table(["process", "timescale", "crossed", "back", "in runs"], rows)


def pathways(page: Page, found: Examination) -> None:
    if not found.kinetics.estimate.has_rates:
        return
    page.section(
        "Pathways",
        "Arrows show the commonest jumps. The routes lead between the commonest states at the two ends of a "
        "slow process, and share the net flux. The share of a seldom taken route is rough.",
    )
    intervals = found.intervals
    if not found.kinetics.physical:
        return page.text("The frames are no trajectory, so they have no routes, rates or passage times.")
    with page.group():
        with page.plot("The network of states", 5, 5) as ax:
            plots.network(found.kinetics, ax)
        with page.group("routes"):
            for each in found.pathways:
                _routes(page, found, each)
            _how_to_draw_paths(page, found)

    def probability(i: int, j: int) -> str:
        value, interval = _at(intervals.transition_matrix, i, j)
        if interval[1] < 1e-6:
            return "≈ 0"
        return f"{number(value, supported_digits(value, interval))}\n({number_range(value, interval)})"

    def passage(i: int, j: int) -> str:
        return _time(intervals.passage_times, intervals.time_unit, i, j, between="\n")

    _matrix(page, "Transition probabilities in one lag", found.model.n_states, probability)
    _matrix(page, "Mean first-passage times", found.model.n_states, passage)


def _routes(page: Page, found: Examination, each: Pathways) -> None:
    time = _time(found.intervals.passage_times, found.intervals.time_unit, each.source, each.target)
    takes = f"takes {time} on average"
    if not np.isfinite(each.passage_time):
        rough = duration(each.arrival_time, found.intervals.time_unit, digits=2)
        takes = (
            f"takes about {rough}, in the {percent(each.arrival)} of runs that get there. The others first "
            "enter a state from which no way there was seen"
        )
    page.text(f"Process {each.process}: from state {each.source} to {each.target} {takes}.")
    rows = ([" → ".join(map(str, states)), f"{share:.0%}"] for states, share in each.routes)
    page.table(["route", "share"], rows)


def _how_to_draw_paths(page: Page, found: Examination) -> None:
    if not found.pathways:
        return page.text("No slow process was seen, so there are no routes to give.")
    first, ending = found.pathways[0], "xtc" if found.data.topology else "csv"
    ends = f"--from {first.source} --to {first.target}"
    page.text("To draw such paths as frames:")
    page.text(f"deepgenmsm paths MODEL {ends} -n 10 -o paths.{ending}", "code")


def _matrix(page: Page, title: str, size: int, cell: Callable[[int, int], str]) -> None:
    if size > _LARGEST_MATRIX:
        return page.text(f"{title} are too many to show here; report --json has them.")
    with page.folded(title, shown=size <= _SMALL_MATRIX):
        rows = ([str(i), *(cell(i, j) for j in range(size))] for i in range(size))
        page.table(["from", *(f"to {j}" for j in range(size))], rows)
