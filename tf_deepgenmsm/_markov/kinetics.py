"""An estimate as users see it: with times in their unit, and notes on whatever is awkward."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._common.advice import advised
from .._common.errors import InputError, warn
from .._common.findings import Finding, Remedy, worded
from .._common.wording import DECOMPOSE_COMMAND, processes_in_words
from .estimate import Crossings, Estimate

_SHOWN = ("transition_matrix", "counts", "crossings", "pairs_per_crossing", "transitions")
_DECOMPOSE = f" For the switches that these runs do sample well, run {DECOMPOSE_COMMAND}."
_CONNECTED = " For populations among {states:states}, with {share:percent} of the frames, add --connected."


@dataclass(frozen=True, eq=False)
class Kinetics:
    """A Markov chain between states.

    Attributes:
        transition_matrix: K [m, m], with unit rows.
        lag_time: the time that one application of K spans, in `time_unit`.
        time_unit: the unit of all times.
        counts: how many lagged pairs of the data start in each state, where known.
        crossings: how often each process was seen in the data, slowest first, where known.
        pairs_per_crossing: how many of those pairs span one crossing, where known: the lag in kept frames.
        transitions: [m, m], how often the data pass from each state to each other, where known. The diagonal
            counts the frames that are clearly each state's own.
        lag: in frames of the input, where known.
        physical: False if the frames were no trajectory, or biased runs alone. Then no time means anything.
    """

    transition_matrix: np.ndarray
    lag_time: float
    time_unit: str = "frames"
    counts: np.ndarray | None = None
    crossings: tuple[Crossings, ...] | None = None
    pairs_per_crossing: int | None = None
    transitions: np.ndarray | None = None
    lag: int | None = None
    physical: bool = True
    _source: Estimate | None = field(default=None, repr=False, kw_only=True)

    @classmethod
    def of(cls, estimate: Estimate, lag: int, dt: float, time_unit: str) -> "Kinetics":
        """Show an estimate at a lag of so many frames. This is not part of the public API."""
        shown = {name: getattr(estimate, name) for name in _SHOWN}
        physical = estimate.has_rates and not estimate.discontinuities
        return cls(
            **shown, lag_time=lag * dt, time_unit=time_unit, lag=lag, physical=physical, _source=estimate
        )

    @cached_property
    def estimate(self) -> Estimate:
        """What all figures come from. This is not part of the public API."""
        shown = {name: getattr(self, name) for name in _SHOWN}  # a user may have given or replaced them
        return Estimate(**shown) if self._source is None else replace(self._source, **shown)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The m - 1 eigenvalues after the stationary one, largest modulus first."""
        return self.estimate.eigenvalues

    @cached_property
    def timescales(self) -> np.ndarray:
        """-lag / log|λ|, slowest first. Infinite between groups of states that never exchange."""
        return self.estimate.timescales(self.lag_time)

    @property
    def closed_sets(self) -> list[np.ndarray]:
        """The groups of states that are never left. Equilibrium is unique if there is only one."""
        return self.estimate.closed_sets

    @property
    def unknown_populations(self) -> list[int]:
        """The states whose share of equilibrium the data can't give, for want of a way there and back."""
        return self.estimate.unknown_populations

    @property
    def stationary_distribution(self) -> np.ndarray:
        """π = Kᵀπ. Groups whose weights the data can't compare keep their share of it (see `notes`)."""
        return self.estimate.stationary_distribution

    @property
    def marks(self) -> list[str]:
        """For each timescale, `Crossings.mark`. Empty if that is unknown, or it is shorter than the lag."""
        if not self.physical:
            return ["not physical"] * len(self.timescales)
        if self.crossings is None:
            return [""] * len(self.timescales)
        marks = [
            self.estimate.mark(seen) if time >= self.lag_time else ""
            for seen, time in zip(self.crossings, self.timescales[: self._n_processes])
        ]
        unseen = "of an empty state" if self.estimate.has_given_states else "only seen in another system"
        return marks + [unseen] * len(self.estimate.unvisited)

    @property
    def _n_processes(self) -> int:
        """The number of those among the visited states."""
        return len(self.estimate.visited) - 1

    @cached_property
    def notes(self) -> list[str]:
        """Plain words on whatever makes π or the timescales hard to read. Empty if nothing does."""
        return worded(advised([*self.estimate.connection_findings, *self.cautions]))

    @property
    def cautions(self) -> list[Finding]:
        """The findings on single states and processes. This is not part of the public API."""
        if not self.estimate.has_rates:
            return []
        return [*self._on_unvisited(), *self._on_eigenvalues(), *self.rarely_seen, *self._on_lag()]

    def _on_unvisited(self) -> Iterator[Finding]:
        if self.estimate.unvisited and not self.estimate.has_given_states:  # the fit says why those are empty
            yield Finding.note(
                "kinetics.unvisited",
                "No run of this system visits {states:states}, so the model never goes there, and the other "
                "populations share what is left.",
                states=self.estimate.unvisited,
            )

    def _on_eigenvalues(self) -> Iterator[Finding]:
        for process, value in enumerate(self.eigenvalues[: self._n_processes].tolist(), 1):
            if self.marks[process - 1]:  # its eigenvalue means little, as the mark says
                continue
            if value.imag > 1e-6:
                yield Finding.note(
                    "kinetics.complex",
                    "Process {process} and its partner have complex eigenvalues ({real:.3f}{imag:+.3f}j): "
                    "probability circulates, and the timescale is the decay of that oscillation. For data in "
                    "equilibrium this is noise, which a reversible fit removes.",
                    process=process,
                    real=value.real,
                    imag=value.imag,
                )
            elif value.real < 0 and value.imag >= -1e-6:
                yield Finding.note(
                    "kinetics.negative",
                    "Process {process} has a negative eigenvalue ({real:.3f}): states alternate from one lag "
                    "to the next, and the timescale comes from its modulus.",
                    process=process,
                    real=value.real,
                ).mended_by(Remedy.FEWER_STATES)

    @property
    def rarely_seen(self) -> list[Finding]:
        """One finding on all the marked timescales, if any is finite. This is not part of the public API."""
        by_mark: dict[str, list[int]] = {}
        for k, mark in enumerate(self.marks[: self._n_processes]):
            if mark and self.physical and np.isfinite(self.timescales[k]):
                by_mark.setdefault(mark, []).append(k + 1)
        if not by_mark:
            return []
        clauses = [
            f"{processes_in_words(numbers)} {'were' if len(numbers) > 1 else 'was'} {mark}"
            for mark, numbers in by_mark.items()
        ]
        template = (
            "The data are too short to give some timescales to better than an order of magnitude: {marks}."
        )
        finding = Finding.note("kinetics.rarely_seen", template, marks="; ".join(clauses))
        return [finding.mended_by(Remedy.MORE_DATA)]

    def _on_lag(self) -> Iterator[Finding]:
        if len(fast := np.flatnonzero(self.timescales[: self._n_processes] < self.lag_time)):
            yield Finding.note(
                "kinetics.unresolved",
                "The lag ({lag:exact_time}) is too long to resolve {processes:processes}. Slower processes "
                "are unaffected.",
                lag=self.lag_time,
                unit=self.time_unit,
                processes=(fast + 1).tolist(),
            )


def mostly_events(estimate: Estimate) -> list[Finding]:
    """Note if most processes of plain runs have no rate: over half, or half with the slowest among them."""
    is_plain = not (estimate.is_reweighted or estimate.biases or estimate.discontinuities)
    if not is_plain or estimate.crossings is None:
        return []
    count = len(estimate.visited) - 1
    processes = zip(estimate.crossings[:count], estimate.timescales())
    are_events = [seen.is_event and lags >= 1 for seen, lags in processes]  # a faster one goes uncounted
    events = int(sum(are_events))
    if 2 * events + any(are_events[:1]) <= count:
        return []
    if events == 1:
        template = "The slowest process is an event, seen too seldom to have a rate."
    else:
        some = "All" if events == count else "{events} of the"
        template = some + " {count} processes are events, seen too seldom to have rates."
    template += _DECOMPOSE
    states = estimate.largest_connected_set
    if states and set(states) <= set(estimate.unknown_populations):
        template += _CONNECTED
    share = float(estimate.shares[states].sum())
    figures = {"events": events, "count": count, "states": states, "share": share}
    return [Finding.note("kinetics.events", template, **figures).mended_by(Remedy.MORE_DATA)]


def warn_if_unknown(estimate: Estimate) -> None:
    """Warn if a result rests on populations of which none is known."""
    if len(estimate.unknown_populations) == estimate.n_states:
        warn(" ".join(["this rests on populations that are unknown.", *worded(estimate.connection_findings)]))


def require_rates(estimate: Estimate, what: str) -> None:
    if estimate.is_of_samples:
        raise InputError(f"the model has no {what}: it was fitted to independent samples")
    if not estimate.has_rates:
        raise InputError(
            f"the model has no {what}: it was fitted to biased runs alone, which show no true dynamics. "
            "Fit again with unbiased runs as --plain"
        )
