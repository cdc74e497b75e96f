"""From a transition matrix K to equilibrium, timescales, and what is awkward about them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._common.errors import InputError, warn
from .._common.wording import SIMULATE_MORE, exact_duration, processes_in_words, states_in_words
from .connectivity import EMPTY, Connectivity
from .matrices import normalise_rows
from .passage import closed_classes, reaching

_SEEN = 0.5  # expected jumps in the data, below which a jump counts as never seen
_NOMINAL_PAIRS = 1e9  # of a chain that wasn't counted from data
_HINTED = 0.25  # expected crossings, below which two states count as not joined that way
_OFTEN = 3  # expected crossings, from which K is believed though no visit lasted a lag
_SURELY_LEFT = 3  # crossings: in equilibrium, as many one way and none back has a chance under 5%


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

    @property
    def has_rates(self) -> bool:
        """False for biased runs alone: K only orders the processes. This is not part of the public API."""
        return True

    @property
    def shares(self) -> np.ndarray:
        """Which states count as common: those with much of the data. This is not part of the public API."""
        return normalise_rows(np.ones(len(self.transition_matrix)) if self.counts is None else self.counts)

    @property
    def visits(self) -> np.ndarray:
        """The pairs in each state of plain data that know as much. This is not part of the public API."""
        return _NOMINAL_PAIRS * self.stationary_distribution if self.counts is None else self.counts

    @property
    def seen_jumps(self) -> np.ndarray:
        """[m, m]: the pairs of the data on which each jump rests. This is not part of the public API."""
        K = self.transition_matrix
        return self.visits[:, None] * K * (1 - np.eye(len(K)))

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
        return (counts * self.transition_matrix >= _SEEN) | (counts < EMPTY)

    @cached_property
    def closed_sets(self) -> list[np.ndarray]:
        """The groups of states that are never left. Equilibrium is unique if there is only one."""
        if self._seen.all():
            return [np.arange(len(self._seen))]
        return closed_classes(self._seen)

    @cached_property
    def observed_matrix(self) -> np.ndarray:
        """K without a way back that the data never took. This is not part of the public API."""
        if self._connectivity is None or len(self._connectivity.groups) == 1:
            return self.transition_matrix
        joined = self._connectivity.crossings > 0
        label = connected_components(joined, connection="strong")[1]
        onward = np.array([reaching(joined.T, label == own) for own in label])
        kept = self.transition_matrix * (onward & (joined | self._seen) | (label[:, None] == label))
        return kept + np.diag(1 - kept.sum(1))

    @cached_property
    def _connectivity(self) -> Connectivity | None:
        """By the transitions that were seen, or failing that by those that K expects."""
        if self.counts is None:
            return None
        pairs = self.counts[:, None] * self.transition_matrix
        expected = pairs / (self.pairs_per_crossing or 1)
        if self.transitions is None:
            least = _HINTED if self.pairs_per_crossing else _SEEN
            return Connectivity(
                np.where((expected >= least) | (self.counts[:, None] < EMPTY), expected + 1e-300, 0),
                self.counts,
            )
        seen = np.where(self.transitions > 0, self.transitions, expected * (expected >= _OFTEN))
        for crossing, time in zip(self.crossings or (), self.timescales):
            if time >= self.lag_time and bool(crossing.forward) != bool(crossing.backward):
                ends = (
                    (crossing.target, crossing.source)
                    if crossing.forward
                    else (crossing.source, crossing.target)
                )
                seen[np.ix_(*ends)] = 0  # the frames only touched the other side
        has_frames = np.diag(self.transitions) > 0
        for state in np.flatnonzero(~has_frames) if has_frames.any() else ():  # it goes where it leads
            partner = np.argmax(self.transition_matrix[state] * has_frames + has_frames)
            seen[state], seen[:, state] = 0, 0
            seen[state, partner] = seen[partner, state] = 1
        return Connectivity(seen, self.counts)

    @property
    def joined_groups(self) -> list[np.ndarray]:
        """The groups of states between which runs pass both ways. This is not part of the public API."""
        if len(self.closed_sets) > 1 and (self._connectivity is None or len(self._connectivity.groups) == 1):
            return self.closed_sets
        groups = self._connectivity.groups if self._connectivity else self.closed_sets
        return [np.setdiff1d(group, self.unvisited) for group in groups]

    @property
    def dead_ends(self) -> list[list[int]]:
        """The groups of states that no run left, if there are others. This is not part of the public API."""
        return [group.tolist() for group in self._connectivity.dead_ends] if self._connectivity else []

    @property
    def never_entered(self) -> list[list[int]]:
        """The groups of states that were left, and never entered. This is not part of the public API."""
        return [group.tolist() for group in self._connectivity.sources] if self._connectivity else []

    @cached_property
    def unvisited(self) -> list[int]:
        """The states that only other systems of a comparison have. This is not part of the public API."""
        if self.counts is None:
            return []
        return np.flatnonzero((self.counts == 0) & ~self.transition_matrix.any(0)).tolist()

    @property
    def visited(self) -> list[int]:
        """The other states. This is not part of the public API."""
        return [state for state in range(len(self.transition_matrix)) if state not in self.unvisited]

    @property
    def is_joined(self) -> bool:
        """Whether runs pass both ways between all the visited states. This is not part of the public API."""
        return self.unknown_populations == self.unvisited

    @cached_property
    def unknown_populations(self) -> list[int]:
        """The states whose share of equilibrium the data can't give, for want of a way there and back."""
        return sorted({*self._unjoined, *self.unvisited})

    @cached_property
    def _unjoined(self) -> list[int]:
        if len(self.closed_sets) > 1:
            return list(range(len(self.transition_matrix)))
        return self._connectivity.unknown if self._connectivity else []

    @property
    def known_populations(self) -> np.ndarray:
        """π, with NaN for `unknown_populations`. This is not part of the public API."""
        pi = self.stationary_distribution.copy()
        pi[self.unknown_populations] = np.nan
        return pi

    @cached_property
    def _sets_of_unknown_weight(self) -> list[np.ndarray]:
        """If some states were left and never entered again: the groups that keep their share of the data.

        K would empty them, and give everything to wherever the runs happened to end. Models that were saved
        without their `transitions` keep the rule by which their π was set.
        """
        if self.transitions is not None and self._connectivity is not None:
            return self._connectivity.weighed_by_data
        if self.counts is None or self.pairs_per_crossing is None:
            return []
        crossings = self.counts[:, None] * self.transition_matrix / self.pairs_per_crossing
        n, label = connected_components(crossings >= _HINTED, connection="strong")
        groups = [label == k for k in range(n) if self.counts[label == k].sum() >= EMPTY]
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
        if not self.physical:
            return ["not physical"] * len(self.timescales)
        if self.crossings is None:
            return [""] * len(self.timescales)
        own = len(self.timescales) - len(self.unvisited)
        marks = [
            self._mark(seen) if time >= self.lag_time else ""
            for seen, time in zip(self.crossings, self.timescales)
        ]
        return marks[:own] + ["only seen in another system"] * len(self.unvisited)

    def _mark(self, seen: Crossings) -> str:
        return seen.mark

    @cached_property
    def connection_notes(self) -> list[str]:
        """Why some populations are unknown. This is not part of the public API."""
        if len(self.closed_sets) > 1:
            return [
                f"States {_listed(self.closed_sets)} never exchange, so there is no unique equilibrium, and "
                "populations are unknown. Each group is given its share of the data, and the timescale "
                "between them is infinite. Add runs that join them."
            ]
        if self._connectivity is None:
            left = np.setdiff1d(np.arange(len(self._seen)), self.closed_sets[0]).tolist()
            return [f"States {left} are left but never entered again, so π is zero there."] if left else []
        if not self._unjoined:
            return []
        if starts := self._connectivity.brief_starts:
            return [
                f"States {np.concatenate(starts).tolist()} are left but never entered again, so their "
                "populations are unknown, though under 5%. Add runs that return to them."
            ]
        drawn = "each group has its share of the data"
        if not self._sets_of_unknown_weight:
            drawn = "states that were left but never entered again have a weight near zero"
        return [
            f"States {_listed(self._connectivity.groups)} are not joined in both directions, so populations "
            f"and free energies are unknown. In independent draws, {drawn}. A long trajectory follows K, and "
            f"won't return to a group that was only left. {SIMULATE_MORE}"
        ]

    @cached_property
    def notes(self) -> list[str]:
        """Plain words on whatever makes π or the timescales hard to read. Empty if nothing does."""
        notes = list(self.connection_notes)
        if self.unvisited:
            notes.append(
                f"No run of this system visits {states_in_words(self.unvisited)}, so the model never goes "
                "there, and the other populations share what is left."
            )
        fast, own = [], len(self.eigenvalues) - len(self.unvisited)
        for k, (value, time) in enumerate(zip(self.eigenvalues[:own], self.timescales), 1):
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
        for k, (mark, seen) in enumerate(zip(self.marks[:own], self.crossings or ())):
            if mark and self.physical and np.isfinite(self.timescales[k]):
                notes.append(
                    f"Process {k + 1} was {mark} ({seen}), so its timescale is at best an order of "
                    f"magnitude. {SIMULATE_MORE}"
                )
        if fast:
            lag = exact_duration(self.lag_time, self.time_unit)
            notes.append(
                f"The lag ({lag}) is too long to resolve {processes_in_words(fast)}. "
                "Slower processes are unaffected."
            )
        return notes


def _listed(groups: list[np.ndarray]) -> str:
    return " and ".join(str(group.tolist()) for group in groups)


def warn_if_unknown(kinetics: Kinetics) -> None:
    """For a result that rests on the populations."""
    if len(kinetics.unknown_populations) == len(kinetics.transition_matrix):
        warn(" ".join(["this rests on populations that are unknown.", *kinetics.connection_notes[:1]]))


def require_rates(kinetics: Kinetics, what: str) -> None:
    if not kinetics.has_rates:
        raise InputError(
            f"the model has no {what}: it was fitted to biased runs alone, which show no true dynamics. "
            "Fit again with unbiased runs as --plain"
        )
