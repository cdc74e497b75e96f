"""What `observe` found: for programs, and as text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._common.json_data import Json
from ..._common.wording import duration, number, percent
from ..._markov import Interval
from ...analysis._intervals import time
from ...analysis._results import counted, public_json
from .agreement import Agreement, KindAgreement, Residual

_MOST_ROWS, _MOST_STATES = 20, 6  # that are printed
_MOST_DECIMALS, _LARGEST = 6, 1e9  # beyond which a number gets an exponent

Rows = list[list[str]]


@dataclass(frozen=True, eq=False)
class Prediction:
    """One observable.

    Attributes:
        mean: at equilibrium, with its 95% interval.
        frame_mean: if all frames count equally. None for runs that have weights.
        by_state: its mean in each state.
        variance: among the frames. For an NOE this and the amplitudes are those of r⁻⁶.
        amplitudes: the share of the variance that relaxes with each process, and not within the states.
    """

    name: str
    unit: str
    mean: Interval[float]
    frame_mean: float | None
    by_state: np.ndarray
    variance: float
    amplitudes: np.ndarray

    def worded(self, value: float | None) -> str:
        """Word a value to the second digit of the interval's width. This is not part of the public API."""
        if value is None or math.isnan(value):
            return "unknown"
        width = self.mean.high - self.mean.low
        decimals = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else math.inf
        if decimals > _MOST_DECIMALS or abs(value) > _LARGEST:
            return number(value, 4)
        return f"{value:z.{max(int(decimals), 0)}f}"


@dataclass(frozen=True)
class ProcessProbes:
    """A process, and the observables that show it best, with their amplitudes. `mark` is as in `Kinetics`."""

    process: int
    timescale: Interval[float]
    mark: str
    probes: dict[str, float]


@dataclass(frozen=True, eq=False)
class Observation:
    """What a model predicts for some observables. It prints as text, and `observation[name]` is one of them.

    Attributes:
        populations: of the states, or NaN where they are unknown.
        processes: slowest first. Times are in `time_unit`. Empty if the model has no rates.
        agreement: with the measurements, if there were any.
        notes: what to keep in mind.
        methods: how the observables were computed, with the sources of their parameters.
    """

    observables: list[Prediction]
    populations: np.ndarray
    processes: list[ProcessProbes]
    time_unit: str
    agreement: Agreement | None
    notes: list[str]
    methods: list[str]

    def __getitem__(self, name: str) -> Prediction:
        return {each.name: each for each in self.observables}[name]

    def to_dict(self) -> Json:
        """What `deepgenmsm observe --json` prints. What is infinite or unknown is None."""
        return public_json(self)

    def __str__(self) -> str:
        means = mean_rows(self, _MOST_STATES)
        lines = list(_aligned(means[: _MOST_ROWS + 1]))
        if (more := len(self.observables) - _MOST_ROWS) > 0:
            lines.append(f"... and {more:,} more, which --json and -o give.")
        paragraphs = [lines, list(process_sentences(self))]
        if self.agreement:
            worst = _aligned(residual_rows(self, self.agreement.worst))
            paragraphs.append([*agreement_sentences(self.agreement), "The worst:", *worst])
        paragraphs += [self.methods, [f"note: {note}" for note in self.notes]]
        return "\n\n".join("\n".join(each) for each in paragraphs if each)


def mean_rows(observation: Observation, most_states: int | None = None) -> Rows:
    """Return a header, and a row for each observable. Of many states, the commonest are shown."""
    populations = np.nan_to_num(observation.populations)
    states = sorted(np.argsort(-populations, kind="stable")[:most_states].tolist())
    has_frame_mean = observation.observables[0].frame_mean is not None
    rows = [["observable", "mean", "95% interval", *["over frames"] * has_frame_mean]]
    rows[0] += [f"state {state}" for state in states]
    for each in observation.observables:
        mean, low, high = map(each.worded, (each.mean.estimate, each.mean.low, each.mean.high))
        others = [*[each.frame_mean] * has_frame_mean, *each.by_state[states]]
        name = f"{each.name} ({each.unit})" if each.unit else each.name
        rows.append([name, mean, f"{low} to {high}", *map(each.worded, others)])
    return rows


def residual_rows(observation: Observation, names: Sequence[str]) -> Rows:
    assert observation.agreement is not None
    residuals = {each.name: each for each in observation.agreement.residuals}

    def row(each: Residual) -> list[str]:
        measured = f"{number(each.measured, 4)} ± {number(each.error, 2)}"
        figures = [number(each.predicted, 4), number(each.residual), f"{each.residual / each.error:+z.1f}"]
        return [each.name, measured, *figures, "yes" if each.differs else "no"]

    header = ["name", "measured", "predicted", "residual", "in errors", "beyond chance"]
    return [header, *(row(residuals[name]) for name in names)]


def process_sentences(observation: Observation) -> Iterator[str]:
    for each in observation.processes:
        if each.mark:
            timescale = f"{duration(each.timescale.estimate, observation.time_unit, digits=2)}, {each.mark}"
        else:
            timescale = time(each.timescale, observation.time_unit)
        probes = [f"{name} ({percent(share)})" for name, share in each.probes.items()]
        if probes:
            probes[0] = probes[0].removesuffix(")") + " of its variance)"
        shows = f"shows best in {', '.join(probes)}" if probes else "hardly shows in any of these"
        yield f"Process {each.process}, {timescale}, {shows}."


def agreement_sentences(agreement: Agreement) -> Iterator[str]:
    count, differing = len(agreement.residuals), sum(each.differs for each in agreement.residuals)
    yield (
        f"χ² is {number(agreement.chi_squared)} for {counted(count, 'measurement')}. "
        f"{differing or 'None'} differ{'s' * (differing < 2)} by more than the errors of measurement and "
        "sampling explain."
    )
    yield agreement.why
    for each in [each for each in agreement.kinds if each.count > 1][:_MOST_ROWS]:
        yield _kind_sentence(each, agreement.residuals_of)


def _kind_sentence(kind: KindAgreement, residuals_of: str) -> str:
    other, how = kind.rms_of_frame_mean, "by the plain mean over frames"
    if residuals_of == "frame_mean":
        other, how = kind.rms_of_mean, "by the model's means"
    rms = f"{number(kind.rms)} {kind.unit}".rstrip()
    aside = "" if other is None else f" ({number(other)} {how})"
    return f"{kind.kind}: RMS error {rms} over {kind.count:,}{aside}."


def _aligned(rows: Rows) -> Iterator[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
