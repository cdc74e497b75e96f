"""From a transition matrix K to equilibrium, timescales, and what is awkward about them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._common.wording import exact_duration, processes_in_words, states_in_words
from .matrices import normalise_rows

_SEEN = 0.5  # expected jumps in the data, below which a jump counts as never seen
_HINTED = 0.25  # expected crossings, below which two states count as not joined that way
_SURELY_LEFT = 3  # crossings: in equilibrium, as many one way and none back has a chance under 5%
_EMPTY = 5.0  # expected frames, below which a state counts as empty


@dataclass(frozen=True)
class Crossings:
    """How often a process was seen: `forward` from the states `source` to the states `target`, and back.

    `runs` counts the runs that hold a crossing.
    """

    source: list[int]
    target: list[int]
    forward: int
    backward: int
    runs: int

    @property
    def mark(self) -> str:
        """A few words to show beside the timescale, if the data can't support it. Otherwise empty."""
        if max(self.forward, self.backward) <= 1:
            return "seen once" if self.forward or self.backward else "never seen"
        return "" if self.forward and self.backward else "seen in one direction only"

    def __str__(self) -> str:
        runs = "1 run" if self.runs == 1 else f"{self.runs} runs"
        ends = f"from {states_in_words(self.source)} to {states_in_words(self.target)}"
        return f"{self.forward} {ends}, and {self.backward} back, in {runs}"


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
    """

    transition_matrix: np.ndarray
    lag_time: float
    time_unit: str = "frames"
    counts: np.ndarray | None = None
    crossings: tuple[Crossings, ...] | None = None
    pairs_per_crossing: int | None = None

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The m - 1 eigenvalues after the stationary one, largest modulus first."""
        values = np.linalg.eigvals(self.transition_matrix)
        values = np.delete(values, np.argmin(np.abs(values - 1)))
        return values[np.argsort(-np.abs(values), kind="stable")]

    @cached_property
    def timescales(self) -> np.ndarray:
        """-lag / log|λ|, slowest first. Infinite between groups of states that never exchange."""
        with np.errstate(divide="ignore"):
            times = self.lag_time / np.abs(np.log(np.minimum(np.abs(self.eigenvalues), 1)))
        times[: len(self.closed_sets) - 1] = np.inf
        return times

    @cached_property
    def _seen(self) -> np.ndarray:
        """Which jumps happen. Soft memberships make every entry of K positive, so count instead."""
        if self.counts is None:
            return self.transition_matrix > 1e-12
        counts = self.counts[:, None]
        return (counts * self.transition_matrix >= _SEEN) | (counts < _EMPTY)

    @cached_property
    def closed_sets(self) -> list[np.ndarray]:
        """The groups of states that are never left. Equilibrium is unique if there is only one."""
        if self._seen.all():
            return [np.arange(len(self._seen))]
        n, label = connected_components(self._seen, connection="strong")
        groups = [label == k for k in range(n)]
        return [np.flatnonzero(group) for group in groups if not self._seen[group][:, ~group].any()]

    @cached_property
    def _sets_of_unknown_weight(self) -> list[np.ndarray]:
        """If some states were left once or twice and never entered again: those groups, and the closed ones.

        K would empty them, and give everything to wherever the runs happened to end.
        """
        if self.counts is None or self.pairs_per_crossing is None:
            return []
        crossings = self.counts[:, None] * self.transition_matrix / self.pairs_per_crossing
        n, label = connected_components(crossings >= _HINTED, connection="strong")
        groups = [label == k for k in range(n) if self.counts[label == k].sum() >= _EMPTY]
        exits = [crossings[group][:, ~group].sum() for group in groups]
        if not any(2 * _HINTED <= count < _SURELY_LEFT for count in exits):
            return []
        return [np.flatnonzero(group) for group, count in zip(groups, exits) if count < _SURELY_LEFT]

    @cached_property
    def stationary_distribution(self) -> np.ndarray:
        """π = Kᵀπ. Groups whose weights the data can't compare keep their share of it (see `notes`)."""
        K = self.transition_matrix
        share = np.ones(len(K)) if self.counts is None else self.counts
        groups = self.closed_sets if len(self.closed_sets) > 1 else [np.arange(len(K))]
        pi = np.zeros(len(K))
        for group in self._sets_of_unknown_weight or groups:
            block = normalise_rows(K[np.ix_(group, group)])
            inside = np.linalg.solve(np.eye(len(group)) - block.T + 1, np.ones(len(group)))
            pi[group] = share[group].sum() * np.maximum(inside, 0)
        return pi / pi.sum()

    @property
    def marks(self) -> list[str]:
        """For each timescale, `Crossings.mark`. Empty if that is unknown, or it is shorter than the lag."""
        if self.crossings is None:
            return [""] * len(self.timescales)
        return [
            seen.mark if time >= self.lag_time else "" for seen, time in zip(self.crossings, self.timescales)
        ]

    @cached_property
    def notes(self) -> list[str]:
        """Plain words on whatever makes π or the timescales hard to read. Empty if nothing does."""
        notes = []
        used = np.arange(len(self._seen)) if self.counts is None else np.flatnonzero(self.counts >= _EMPTY)
        if len(self.closed_sets) > 1:
            groups = " and ".join(str(group.tolist()) for group in self.closed_sets)
            notes.append(
                f"States {groups} never exchange, so there is no unique equilibrium. Each group is given "
                "its share of the data, and the timescale between them is infinite. Add runs that join them."
            )
        if unknown := self._sets_of_unknown_weight:
            groups = " and ".join(str(group.tolist()) for group in unknown)
            notes.append(
                f"States {groups} are not joined in both directions, so their relative weights are unknown. "
                "Each group is given its share of the data. A long trajectory still follows K, and won't "
                "return to a group that was only left. Simulate more."
            )
        if left := np.setdiff1d(used, np.concatenate(unknown or self.closed_sets)).tolist():
            notes.append(
                f"States {left} are left but never entered again, so their equilibrium weight is near "
                "zero. Add runs that return to them."
            )
        fast = []
        for k, (value, time) in enumerate(zip(self.eigenvalues, self.timescales), 1):
            if abs(value.imag) > 1e-6:
                if value.imag > 0:
                    notes.append(
                        f"Process {k} and its partner have complex eigenvalues ({value:.3f}): probability "
                        "circulates, and the timescale is the decay of that oscillation. For data in "
                        "equilibrium this is noise, which a reversible fit removes."
                    )
            elif value.real < 0:
                notes.append(
                    f"Process {k} has a negative eigenvalue ({value.real:.3f}): states alternate from one "
                    "lag to the next, and the timescale comes from its modulus. Try fewer states."
                )
            if time < self.lag_time:
                fast.append(k)
        for k, (mark, seen) in enumerate(zip(self.marks, self.crossings or ())):
            if mark and np.isfinite(self.timescales[k]):
                notes.append(
                    f"Process {k + 1} was {mark} ({seen}), so its timescale is at best an order of "
                    "magnitude. Simulate more."
                )
        if fast:
            lag = exact_duration(self.lag_time, self.time_unit)
            notes.append(
                f"The lag ({lag}) is too long to resolve {processes_in_words(fast)}. "
                "Slower processes are unaffected."
            )
        return notes
