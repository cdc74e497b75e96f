"""The result of every estimator: K, π, the crossings, and what is known of each state. Times count lags."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._common.findings import Finding, Remedy
from .._common.json_data import Json, as_json
from .._common.wording import states_in_words
from .connectivity import EMPTY, Connectivity
from .matrices import normalise_rows, with_only
from .passage import closed_classes, reachability, stationary

_SEEN = 0.5  # expected jumps in the data, below which a jump counts as never seen
_NO_JUMP = 1e-200  # `normalise_rows` leaves less than this in place of a zero
_NOMINAL_PAIRS = 1e9  # of a chain that wasn't counted from data
_HINTED = 0.25  # expected crossings, below which two states count as not joined that way
_OFTEN = 3  # expected crossings, from which K is believed though no visit lasted a lag
_SURELY_LEFT = 3  # crossings: in equilibrium, as many one way and none back has a chance under 5%
NOT_LOADED = np.zeros(0)  # stands for K and the counts while only the rest of an estimate is known


def is_event(forward: np.ndarray | int, backward: np.ndarray | int) -> np.ndarray:
    """Return whether crossings are too few for a rate: at most two each way, or at most one either way."""
    return (np.maximum(forward, backward) <= 2) | (np.minimum(forward, backward) <= 1)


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
    def is_event(self) -> bool:
        """Whether it was seen too seldom to have a rate: at most twice each way, or at most once one way."""
        return bool(is_event(self.forward, self.backward))

    @property
    def mark(self) -> str:
        """A few words to show beside the timescale, if the data can't support it. Otherwise empty."""
        if max(self.forward, self.backward) <= 1:
            return "seen once" if self.forward or self.backward else "never seen"
        return "" if self.forward and self.backward else "seen in one direction only"

    def __str__(self) -> str:
        way = f"from {states_in_words(self.source)} to {states_in_words(self.target)}"
        runs = "1 run" if self.runs == 1 else f"{self.runs} runs"
        return f"{self.forward} {way}, and {self.backward} back, in {runs}"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A chain between states, with the evidence for it. Its π is that of K, as for plain runs.

    Attributes:
        transition_matrix, counts, crossings, pairs_per_crossing, transitions: as `Kinetics` shows them.
        kind: that of the estimator which made it.
        findings: what is wrong with the runs or their weights.
        biases: the columns that showed a force on the runs.
        window: the options that cut the runs.
        has_given_states: whether they are the user's labels.
    """

    transition_matrix: np.ndarray
    counts: np.ndarray | None = None
    crossings: tuple[Crossings, ...] | None = None
    pairs_per_crossing: int | None = None
    transitions: np.ndarray | None = None
    kind: str = "plain"
    findings: tuple[Finding, ...] = ()
    biases: tuple[str, ...] = ()
    window: str = ""
    has_given_states: bool = False

    is_reweighted: ClassVar[bool] = False
    is_refined: ClassVar[bool] = False  # whether experiment corrected its weights
    is_hidden: ClassVar[bool] = False  # whether its states overlap, so that no frame can tell its own
    rests_on: ClassVar[str] = "pairs"  # what a fit counts, in a message

    @property
    def n_states(self) -> int:
        return len(self.transition_matrix)

    @property
    def unrefined(self) -> "Estimate":
        """The estimate from the runs alone."""
        return self

    @property
    def has_rates(self) -> bool:
        """False if K only orders the processes, as for biased runs alone."""
        return True

    @property
    def is_of_samples(self) -> bool:
        """Whether the frames were independent samples, and so have no rates though nothing biased them."""
        return self.kind == "samples"

    @property
    def discontinuities(self) -> list[Finding]:
        """Why the frames are no trajectory, so that no time is physical."""
        return self.findings_on("continuity")

    @property
    def bias_findings(self) -> list[Finding]:
        """What a bias spoils or, if weights undo it, what they can't give."""
        template = (
            "The runs were biased ({columns}), so rates, lifetimes and populations are not physical. Fit "
            "with --temperature to reweight them, or use the states to start unbiased runs."
        )
        unweighted = Finding.failed("bias.unweighted", template, columns=", ".join(self.biases[:4]))
        return [unweighted] if self.biases else []

    @property
    def event_findings(self) -> list[Finding]:
        """Why no rate constant can be counted from the bindings and unbindings in the runs."""
        return self.bias_findings

    def with_biases(self, biases: Iterable[str]) -> Self:
        return replace(self, biases=tuple(dict.fromkeys([*self.biases, *biases])))

    def findings_on(self, topic: str) -> list[Finding]:
        return [finding for finding in self.findings if finding.topic == topic]

    def with_findings(self, topic: str, findings: Iterable[Finding]) -> Self:
        """Return it with these findings in place of those on their topic."""
        others = [finding for finding in self.findings if finding.topic != topic]
        return replace(self, findings=(*others, *findings))

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        values = np.linalg.eigvals(self.transition_matrix)
        values = np.delete(values, np.argmin(np.abs(values - 1)))
        return values[np.argsort(-np.abs(values), kind="stable")]

    @cached_property
    def _decay_rates(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            rates = np.abs(np.log(np.minimum(np.abs(self.eigenvalues), 1)))
        rates[: len(self.closed_sets) - 1] = 0
        return rates if self.has_rates else np.full_like(rates, np.nan)

    def timescales(self, lag_time: float = 1.0) -> np.ndarray:
        """Return -lag / ln|λ|, slowest first. It is infinite between states that never exchange."""
        with np.errstate(divide="ignore"):
            return lag_time / self._decay_rates

    def mark(self, seen: Crossings) -> str:
        """Return a few words if these crossings can't support a timescale."""
        return seen.mark

    @property
    def shares(self) -> np.ndarray:
        """How common each state is: its share of the data."""
        return normalise_rows(np.ones(self.n_states) if self.counts is None else self.counts)

    @property
    def effective_counts(self) -> np.ndarray:
        """The effective number of lagged pairs in each state."""
        return _NOMINAL_PAIRS * self.stationary_distribution if self.counts is None else self.counts

    @property
    def seen_jumps(self) -> np.ndarray:
        """The number of lagged pairs on which each jump rests, [m, m]."""
        return self.effective_counts[:, None] * self.transition_matrix * (1 - np.eye(self.n_states))

    @cached_property
    def unvisited(self) -> list[int]:
        """The states that only other systems of a comparison have, or whose label no frame has."""
        if self.counts is None:
            return []
        return np.flatnonzero((self.counts == 0) & ~self.transition_matrix.any(0)).tolist()

    @property
    def visited(self) -> list[int]:
        return [state for state in range(self.n_states) if state not in self.unvisited]

    @cached_property
    def _support(self) -> np.ndarray:
        """Which jumps K has. Soft memberships make all its entries positive, so they are counted."""
        if self.counts is None:
            return self.transition_matrix > 1e-12
        counts = self.counts[:, None]
        return (counts * self.transition_matrix >= _SEEN) | (counts < EMPTY)

    @cached_property
    def reachable(self) -> np.ndarray:
        """Whether K has any way from each state to each other, [m, m]."""
        return reachability(self.transition_matrix > _NO_JUMP)

    @cached_property
    def closed_sets(self) -> list[np.ndarray]:
        return [np.arange(self.n_states)] if self._support.all() else closed_classes(self._support)

    @cached_property
    def connectivity(self) -> Connectivity:
        """Which states are joined: those between which the runs pass both ways, and K does too."""
        counts = np.full(self.n_states, _NOMINAL_PAIRS) if self.counts is None else self.counts
        return Connectivity.of(self._passages(), counts, self.closed_sets)

    def _passages(self) -> np.ndarray:
        """Return the passages between the states that were counted, or else those that K expects."""
        if self.counts is None:  # such a K is exact, and lacks no evidence
            return np.ones((self.n_states, self.n_states))
        if self.transitions is None:
            is_seen = self._expected_passages >= (_HINTED if self.pairs_per_crossing else _SEEN)
            return np.where(is_seen | (self.counts[:, None] < EMPTY), self._expected_passages + 1e-300, 0)
        often = self._expected_passages * (self._expected_passages >= _OFTEN)
        passages = np.where(self.transitions > 0, self.transitions, often) * self.reachable
        for seen, lags in zip(self.crossings or (), self.timescales()):
            if lags >= 1 and bool(seen.forward) != bool(seen.backward):
                back = (seen.target, seen.source) if seen.forward else (seen.source, seen.target)
                passages[np.ix_(*back)] = 0  # the frames only touched the other side
        has_frames = np.diag(self.transitions) > 0
        for state in np.flatnonzero(~has_frames) if has_frames.any() else ():  # it goes where it leads
            partner = np.argmax(self.transition_matrix[state] * has_frames + has_frames)
            passages[state] = passages[:, state] = 0
            passages[state, partner] = passages[partner, state] = 1
        return passages

    @cached_property
    def _expected_passages(self) -> np.ndarray:
        assert self.counts is not None
        return self.counts[:, None] * self.transition_matrix / (self.pairs_per_crossing or 1)

    @cached_property
    def observed_matrix(self) -> np.ndarray:
        """K without a way back that the data never took. A fit to whole runs makes this its K."""
        if self.counts is None or len(self.connectivity.connected_sets) == 1:
            return self.transition_matrix
        return with_only(self.transition_matrix, self.connectivity.allowed(self._support))

    @cached_property
    def unknown_populations(self) -> list[int]:
        return sorted({*self.connectivity.unknown, *self.unvisited})

    @property
    def unbounded_populations(self) -> list[int]:
        """Those among the unknown ones that may be any size. The others were left soon, so they are small."""
        return self.unvisited

    @property
    def is_joined(self) -> bool:
        """Whether runs pass both ways between all the visited states."""
        return self.unknown_populations == self.unvisited

    @property
    def largest_connected_set(self) -> list[int]:
        """The one with most frames, of those in which two states or more have a core. It may be empty."""
        has_core = np.ones(self.n_states, bool) if self.transitions is None else np.diag(self.transitions) > 0
        sets = [states for states in self.connectivity.visited_sets if has_core[states].sum() > 1]
        return max(sets, key=lambda states: self.shares[states].sum(), default=[])

    @cached_property
    def sets_of_unknown_weight(self) -> list[np.ndarray]:
        """The connected sets that keep their share of the data, if some were left for good.

        K would empty those, and give everything to wherever the runs happened to end. A model that was
        saved without its `transitions` keeps the rule by which its π was set.
        """
        if self.transitions is not None:
            return self.connectivity.weighed_by_data
        if self.counts is None or self.pairs_per_crossing is None:
            return []
        sets = Connectivity(self._expected_passages >= _HINTED, self.counts).connected_sets
        exits = [np.delete(self._expected_passages[each], each, 1).sum() for each in sets]
        if not any(2 * _HINTED <= count < _SURELY_LEFT for count in exits):
            return []
        return [each for each, count in zip(sets, exits) if count < _SURELY_LEFT]

    @cached_property
    def stationary_distribution(self) -> np.ndarray:
        sets = self.closed_sets if len(self.closed_sets) > 1 else closed_classes(self.reachable)
        pi = np.zeros(self.n_states)
        for states in self.sets_of_unknown_weight or sets:
            within = stationary(normalise_rows(self.transition_matrix[np.ix_(states, states)]))
            pi[states] = self.shares[states].sum() * within * (within > 1e-200)
        return pi / pi.sum()

    @property
    def known_populations(self) -> np.ndarray:
        """π, with NaN for the `unknown_populations`."""
        pi = self.stationary_distribution.copy()
        pi[self.unknown_populations] = np.nan
        return pi

    @property
    def connection_findings(self) -> list[Finding]:
        """Why some populations are unknown, or hold only among the states that were kept."""
        return [*self._on_unknown_populations(), *self.findings_on("connection")]

    def _on_unknown_populations(self) -> list[Finding]:
        if len(self.closed_sets) > 1:
            template = (
                "States {sets:sets} never exchange, so there is no unique equilibrium, and populations are "
                "unknown. Each group is given its share of the data, and the timescale between them is "
                "infinite."
            )
            apart = Finding.failed("connection.never_exchange", template, sets=as_json(self.closed_sets))
            return [apart.mended_by(Remedy.MORE_DATA)]
        if self.counts is not None:
            return self.connectivity.findings(keep_their_share=bool(self.sets_of_unknown_weight))
        transient = np.setdiff1d(np.arange(self.n_states), self.closed_sets[0]).tolist()
        template = "States {states} are left but never entered again, so π is zero there."
        return [Finding.note("connection.transient", template, states=transient)] if transient else []

    def to_dict(self) -> Json:
        """Return all but K and the counts, which a model saves among its weights."""
        return {
            "kind": self.kind,
            "crossings": None if self.crossings is None else [asdict(each) for each in self.crossings],
            "pairs_per_crossing": self.pairs_per_crossing,
            "transitions": None if self.transitions is None else self.transitions.tolist(),
            "findings": [finding.to_dict() for finding in self.findings],
            "biases": list(self.biases),
            "window": self.window,
            "has_given_states": self.has_given_states,
        }

    @classmethod
    def from_dict(cls, saved: Json, K: np.ndarray, counts: np.ndarray) -> Self:
        restored: Json = {
            "crossings": saved["crossings"] and tuple(Crossings(**each) for each in saved["crossings"]),
            "transitions": saved["transitions"] and np.array(saved["transitions"]),
            "findings": tuple(map(Finding.from_dict, saved["findings"])),
            "biases": tuple(saved["biases"]),
        }
        return cls(K, counts, **saved | restored)

    @property
    def temperature(self) -> float | None:
        """The one at which it holds, in K, if that was given."""
        return None

    @property
    def populations_so_far(self) -> list[list[float]]:
        """π from the start up to each of several times, if weights give it and their order is known."""
        return []

    def described(self, lag_time: float) -> Json:
        """Return the entries of `info` that depend on its kind."""
        return {"weights": None}

    @property
    def summaries(self) -> dict[str, str]:
        """A line on each step of the estimate that the user should know of, by topic."""
        return {}
