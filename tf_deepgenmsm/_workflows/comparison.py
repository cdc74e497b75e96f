"""What a comparison found: for programs, as text, and as one offline page."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes

from tf_deepgenmsm import plots

from .._common.json_data import Json, as_json
from .._common.plot_style import state_colour, time_label
from .._common.time_units import natural_unit
from .._common.wording import in_words
from .._models.base import DeepMSM
from .._training import SharedFit
from ..analysis import ProcessComparison, StateComparison
from ..analysis._comparison import population_in_words
from ..analysis._intervals import time
from ..analysis._results import public_json
from ..plots._comparison import figures_by_system, free_energy_difference
from .pages import allowing_any_name
from .report import Examination, Manuscript, Page, Verdict, has_plain_axes, limits_of, tica_coordinates

_OF_THE_GENERATOR = ("distribution", "molecules", "generator", "motion")  # no figure here rests on them
_MOST_CARDS = 9


@dataclass(frozen=True, eq=False)
class Comparison:
    """How systems differ. It prints as text.

    Attributes:
        systems: their names. Residues are named as in the first.
        states: by their number, which is the same in every model.
        processes: slowest first. Times are in `time_unit`.
        sentences: of what differs, largest effect first: populations, and then timescales.
        more_simulation: if nothing differs, about how many times as much would show the likeliest gap.
        advice: that in words.
        matched, left_out: what χ sees, in words; and by system, the atoms or columns that it doesn't.
        notes: what could not be compared or tested, and why.
        models, verdicts: by system.
    """

    systems: list[str]
    states: list[StateComparison]
    processes: list[ProcessComparison]
    time_unit: str
    sentences: list[str]
    more_simulation: float | None
    advice: str
    matched: str
    left_out: dict[str, list[str]]
    notes: list[str]
    models: dict[str, DeepMSM] = field(repr=False)
    verdicts: dict[str, Verdict] = field(repr=False)
    _has_untested_difference: bool = field(default=False, repr=False)

    @property
    def differs(self) -> bool:
        """Whether any state or process does."""
        return bool(self.sentences)

    @property
    def headline(self) -> str:
        """The answer, and whether the models behind it can be relied on."""
        answer = "The systems differ." if self.differs else "These data can't tell them apart."
        if not self.differs and self._has_untested_difference:
            answer += " Their runs are unlike in a way that no test can judge: see the note."
        failed = [
            name
            for name, verdict in self.verdicts.items()
            if any(check.passed is False and check.name not in _OF_THE_GENERATOR for check in verdict.checks)
        ]
        if failed:
            answer += f" But do not rely on that yet: a check fails for {in_words(failed)}."
        return answer

    @property
    def other_sentences(self) -> list[str]:
        """Of what shows no clear change. This is not part of the public API."""
        each: list[StateComparison | ProcessComparison] = [*self.states, *self.processes]
        return [one.sentence for one in each if not one.differs]

    def to_dict(self) -> Json:
        """What `deepgenmsm compare --json` prints. What is infinite or unknown is None."""
        verdicts = as_json({name: verdict.to_dict() for name, verdict in self.verdicts.items()})
        return {"differs": self.differs, "headline": self.headline, **public_json(self), "verdicts": verdicts}

    def __str__(self) -> str:
        verdicts = []
        for name, verdict in self.verdicts.items():
            open_checks = (check for check in verdict.checks if not check.passed and check.name != "caution")
            verdicts.append(f"{name}: {verdict.headline}")
            verdicts += [f"  {each.mark}: {each.text}" for each in open_checks]
        verdicts += dict.fromkeys(each.next_step for each in self.verdicts.values() if each.next_step)
        paragraphs = [
            [f"{self.headline} {self.advice}".rstrip(), *self.sentences],
            self.other_sentences,
            ["Ranges are 95% intervals.", self.matched, *(f"note: {note}" for note in self.notes)],
            verdicts,
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _shared_map(
    examined: Mapping[str, Examination], slow_directions: np.ndarray
) -> tuple[list[str], dict[str, np.ndarray]]:
    """Return the axes' labels, and each system's points.

    The axes are the columns, a dipeptide's Ramachandran plot, or the slowest coordinates within the systems.
    """
    first = next(iter(examined.values()))
    if has_plain_axes(first.data.spec) or all(map(_is_dipeptide, examined.values())):
        return first.labels, {name: found.points for name, found in examined.items()}
    points = {}
    for name, found in examined.items():
        labels, project, _ = tica_coordinates(found.model, slow_directions)
        points[name] = found.data.frames.map(project)[found.shown]
    return labels, points


def _is_dipeptide(found: Examination) -> bool:
    return found.angular and found.data.topology is not None and found.data.topology.n_residues == 3


@allowing_any_name()
def comparison_page(
    comparison: Comparison,
    fitted: SharedFit,
    examined: Mapping[str, Examination],
    files: Mapping[str, str],
    manuscript: Manuscript | None,
) -> Page:
    page = Page("Comparison of " + ", ".join(comparison.systems), manuscript)
    with page.top():
        _summary(page, comparison)
    _populations(page, comparison)
    _maps(page, examined, fitted.slow_directions)
    _timescales(page, comparison)
    _structures(page, comparison, examined)
    _verdicts(page, comparison, files)
    _matching(page, comparison, fitted)
    return page


def _summary(page: Page, comparison: Comparison) -> None:
    page.text(comparison.headline, "h1")
    page.paragraphs(filter(None, [comparison.advice, *comparison.sentences]))
    page.checks(("note", note) for note in comparison.notes)
    if others := comparison.other_sentences:
        with page.folded(f"{len(others)} with no clear change", shown=not comparison.differs):
            page.paragraphs(others)
    page.text(
        "Ranges are 95% intervals. A change is claimed only if it stands out among all the things "
        "compared, so that like systems get a claim at most 1 time in 20.",
        "small",
    )


def _populations(page: Page, comparison: Comparison) -> None:
    page.section(
        "Populations", "A star marks a state that differs. An arrow is a bound, as for a state never visited."
    )
    states = comparison.states
    labels = [_label(state.state, state.differs) for state in states]
    with page.group():
        with page.plot("Each state's population in each system") as ax:
            figures_by_system([state.population for state in states], labels, ax, 100)
            ax.set(xlabel="state", ylabel="population (%)")
        rows = ([label, *(_cell(s, name) for name in comparison.systems)] for label, s in zip(labels, states))
        page.table(["state", *comparison.systems], rows)


def _label(number: int, differs: bool) -> str:
    return f"{number}{'*' * differs}"


def _cell(state: StateComparison, system: str) -> str:
    figure = population_in_words(state.population[system])
    return f"never visited\n{figure}" if system in state.never_visited else figure.replace(" (", "\n(")


def _maps(page: Page, examined: Mapping[str, Examination], slow_directions: np.ndarray) -> None:
    page.section(
        "Free energy",
        "On the same axes for all. In a difference, blue is where the later system is more often. It is "
        "drawn only where both have frames, and has no error bars: go by the populations for what is more "
        "than noise.",
    )
    labels, points = _shared_map(examined, slow_directions)
    limits = limits_of(points.values())
    known = [name for name, found in examined.items() if found.knows_a_population]
    with page.group():
        for name, found in examined.items():
            title = name if name in known else f"{name} (the weights of its states are unknown)"
            with _panel(page, title, f"Free energy of {name}") as ax:
                plots.free_energy(points[name], found.weights, ax, labels=labels, limits=limits)
        for name in known[1:]:
            before, after = ((points[each], examined[each].weights) for each in (known[0], name))
            with _panel(page, f"{name} less {known[0]}", f"Free energy of {name} less {known[0]}") as ax:
                free_energy_difference(before, after, ax, labels=labels, limits=limits)
        with _panel(page, "The states", "The states on the same axes") as ax:
            chi = [found.sample.frame_memberships[found.shown] for found in examined.values()]
            plots.states(np.concatenate(list(points.values())), np.concatenate(chi), ax, labels=labels)


@contextmanager
def _panel(page: Page, title: str, description: str) -> Iterator[Axes]:
    with page.group("panel"):
        page.text(title, "h3")
        with page.plot(description) as ax:
            yield ax


def _timescales(page: Page, comparison: Comparison) -> None:
    if not (processes := comparison.processes):
        return page.section("Timescales", "No system has unbiased runs that show a slow process.")
    page.section(
        "Timescales",
        "A process is matched by the states that it joins, not by its rank. Biased runs alone have none, and "
        "nor have independent samples.",
    )
    known = [figure.high for each in processes for figure in each.timescale.values() if figure is not None]
    factor, unit = natural_unit(min(known, default=1.0), comparison.time_unit)
    with page.group():
        with page.plot("Each process's timescale in each system") as ax:
            labels = [_label(each.process, each.differs) for each in processes]
            figures_by_system([each.timescale for each in processes], labels, ax, factor, log=True)
            ax.set(xlabel="process", ylabel=time_label("timescale", unit))
        rows = ([label, *_times(each, comparison.time_unit)] for label, each in zip(labels, processes))
        page.table(["process", *comparison.systems], rows)


def _times(process: ProcessComparison, unit: str) -> list[str]:
    return [
        time(figure, unit) + ("" if seen is None else f"\n{seen:,} crossings")
        for figure, seen in zip(process.timescale.values(), process.crossings.values())
    ]


def _structures(page: Page, comparison: Comparison, examined: Mapping[str, Examination]) -> None:
    order = comparison.sentences
    states = sorted((s for s in comparison.states if s.differs), key=lambda s: order.index(s.sentence))
    ends = [k for each in comparison.processes if each.differs for k in (*each.source, *each.target)]
    states += [comparison.states[k] for k in dict.fromkeys(ends) if not comparison.states[k].differs]
    if not states or next(iter(examined.values())).data.topology is None:
        return
    page.section(
        "States that differ",
        "And those at the ends of a process that does. The structures are real, with each system's own "
        "numbering.",
    )
    with page.group("cards"):
        for state in states[:_MOST_CARDS]:
            with page.card(state_colour(state.state)):
                page.text(f"State {state.state}", "h3")
                page.text(state.sentence)
                for name, found in examined.items():
                    if name not in state.never_visited and found.explanation.states[state.state].frames:
                        page.text(name, "b")
                        with page.plot(f"Structures of state {state.state} in {name}", 3.0, 2.2) as ax:
                            plots.structures(found.explanation, state.state, ax)


def _verdicts(page: Page, comparison: Comparison, files: Mapping[str, str]) -> None:
    page.section(
        "Verdicts", "Each system's model is checked against its own runs, as deepgenmsm report does."
    )
    for name, verdict in comparison.verdicts.items():
        with page.folded(f"{name} ({files[name]}): {verdict.headline}", shown=not verdict.passed):
            page.paragraphs(filter(None, [verdict.next_step]))
            page.checks((check.mark, check.text) for check in verdict.checks)


def _matching(page: Page, comparison: Comparison, fitted: SharedFit) -> None:
    page.section("What the states see", comparison.matched)
    page.paragraphs(fitted.choices.values())
    for name, parts in comparison.left_out.items():
        if parts:
            with page.folded(f"All that is left out of {name}"):
                page.text(", ".join(parts))
