"""An observation as one offline page."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ..._common.plot_style import literal
from ..._common.wording import percent
from ..._markov import Interval
from ...plots._experiment import fingerprints, measured_and_predicted, residuals_by_name
from ...plots._numbers import Numbers, Row
from ..pages import allowing_any_name
from ..report import Manuscript, Page
from .agreement import Agreement, Residual
from .results import Observation, agreement_sentences, mean_rows, process_sentences, residual_rows

_MOST_KINDS = 8  # that are plotted
_MOST_BARS, _MOST_OPEN_ROWS = 24, 30

Means = Mapping[str, Interval[float]]


@allowing_any_name()
def observation_page(observation: Observation, manuscript: Manuscript | None) -> Page:
    page = Page("Observables", manuscript)
    with page.top():
        page.text(
            "The model beside experiment" if observation.agreement else "What experiments would see", "h1"
        )
        if observation.agreement:
            page.paragraphs(agreement_sentences(observation.agreement))
        page.checks(("note", note) for note in observation.notes)
    if observation.agreement:
        _agreement(page, observation, observation.agreement)
    _means(page, observation)
    if observation.processes:
        _processes(page, observation)
    if observation.methods:
        page.section("How they were computed", observation.methods[0])
        page.paragraphs(observation.methods[1:])
    return page


def _table(page: Page, summary: str, rows: list[list[str]]) -> None:
    with page.folded(summary, shown=len(rows) <= _MOST_OPEN_ROWS):
        page.table(rows[0], rows[1:])


def _agreement(page: Page, observation: Observation, agreement: Agreement) -> None:
    page.section(
        "Against the measurements",
        "A prediction's bar is its 95% interval, and a measurement's is its error. Red marks those that "
        "differ beyond chance. The error of the formula itself counts only if it is in the errors given.",
    )
    means = {each.name: each.mean for each in observation.observables}
    plotted = [kind for kind in agreement.kinds if kind.count > 1][:_MOST_KINDS]
    for kind in plotted:
        some = [each for each in agreement.residuals if each.kind == kind.kind]
        figures = [(e.measured, e.error, e.predicted, means[e.name].low, means[e.name].high) for e in some]
        with page.group():
            with page.plot(f"{kind.kind}: predicted against measured") as ax:
                label = f"{kind.kind} ({kind.unit})" if kind.unit else kind.kind
                measured_and_predicted(np.array(figures), [each.differs for each in some], label, ax)
                ax.add_artist(Numbers(partial(_rows, some, means)))
            with page.plot(f"{kind.kind}: each residual") as ax:
                _residuals(ax, some, kind.kind, means)
    if others := [each for each in agreement.residuals if all(each.kind != kind.kind for kind in plotted)]:
        with page.group(), page.plot("The residual of each other measurement") as ax:
            _residuals(ax, others, "", means)
    _table(page, "The worst", residual_rows(observation, agreement.worst))
    if len(agreement.residuals) > len(agreement.worst):
        _table(page, "All residuals", residual_rows(observation, [each.name for each in agreement.residuals]))


def _residuals(ax: Axes, residuals: list[Residual], kind: str, means: Means) -> None:
    names = [each.name.removeprefix(kind).strip(" _") or each.name for each in residuals]
    in_errors = [each.residual / each.error for each in residuals]
    residuals_by_name(names, in_errors, [each.differs for each in residuals], ax)
    ax.set_xlabel(literal(kind))
    ax.add_artist(Numbers(partial(_rows, residuals, means)))


def _rows(residuals: list[Residual], means: Means) -> Iterator[Row]:
    yield "name", "measured", "error", "predicted", "low", "high", "residual / error", "beyond chance"
    for each in residuals:
        predicted = each.predicted, means[each.name].low, means[each.name].high
        yield each.name, each.measured, each.error, *predicted, each.residual / each.error, each.differs


def _means(page: Page, observation: Observation) -> None:
    shares = ("unknown" if np.isnan(each) else percent(each) for each in observation.populations)
    page.section(
        "Means",
        "At equilibrium, and in each state. An interval allows for the error of the populations and for that "
        f"within the states, but not for the force field's. Populations, from state 0: {', '.join(shares)}.",
    )
    _table(page, "All means", mean_rows(observation))


def _processes(page: Page, observation: Observation) -> None:
    page.section(
        "Where to put a probe",
        "The share of an observable's variance that relaxes with each process is that process's amplitude in "
        "its autocorrelation. The rest relaxes within the states.",
    )
    page.paragraphs(process_sentences(observation))
    names = [each.name for each in observation.observables]
    amplitudes = np.array([each.amplitudes for each in observation.observables])
    ranks = np.argsort(np.argsort(-amplitudes, 0), 0).min(1)  # so that each process has its best ones shown
    shown = np.sort(np.lexsort((-amplitudes.sum(1), ranks))[:_MOST_BARS])
    with page.group(), page.plot("The amplitudes of the best probes", 5.0, 1.2 + 0.17 * len(shown)) as ax:
        fingerprints([names[k] for k in shown], amplitudes[shown], ax)
    header = ["observable", *(f"process {each.process}" for each in observation.processes)]
    rows = ([name, *(f"{share:.1%}" for share in shares)] for name, shares in zip(names, amplitudes))
    _table(page, "All amplitudes", [header, *rows])
