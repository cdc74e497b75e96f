"""Which states the data join in both directions, and so whose populations they can compare."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._common.findings import Finding, Remedy
from .passage import reachability

EMPTY = 5.0  # expected frames, below which a state counts as empty
_UNSEEN = 3  # events that may well have been missed: none of so many has a chance of 5%
_SURELY_RARE = 0.05


@dataclass(frozen=True, eq=False)
class Connectivity:
    """`passages` [m, m] count the ways from state to state, and `counts` each state's frames."""

    passages: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, passages: np.ndarray, counts: np.ndarray, closed_sets: list[np.ndarray]) -> "Connectivity":
        """Where K has several closed sets and the passages don't show it, none leads out of those."""
        found = cls(passages, counts)
        if len(closed_sets) == 1 or len(found.dead_ends) > 1:
            return found
        kept = passages.copy()
        for states in closed_sets:
            kept[states] *= np.isin(np.arange(len(kept)), states)
        return cls(kept, counts)

    @cached_property
    def _labels(self) -> np.ndarray:
        return connected_components(self.passages > 0, connection="strong")[1]

    @cached_property
    def connected_sets(self) -> list[np.ndarray]:
        """The sets of states that all reach each other. Empty ones are left out."""
        sets = [np.flatnonzero(self._labels == label) for label in np.unique(self._labels)]
        return sorted((states for states in sets if self.counts[states].sum() >= EMPTY), key=min)

    @property
    def visited_sets(self) -> list[list[int]]:
        """The connected sets, without the states that have no frame at all."""
        return [states[self.counts[states] > 0].tolist() for states in self.connected_sets]

    def allowed(self, support: np.ndarray) -> np.ndarray:
        """Return which jumps stay in a set, or lead where the runs went and were seen or are in `support`."""
        is_seen = self.passages > 0
        return reachability(is_seen) & (is_seen | support) | (self._labels[:, None] == self._labels)

    def _exits(self, states: np.ndarray) -> float:
        return float(np.delete(self.passages[states], states, 1).sum())

    @cached_property
    def dead_ends(self) -> list[np.ndarray]:
        """The sets that were never left, if there are others."""
        sets = self.connected_sets
        return [states for states in sets if not self._exits(states)] if len(sets) > 1 else []

    @property
    def never_entered(self) -> list[np.ndarray]:
        """The sets that were left, and never entered."""
        left = filter(self._exits, self.connected_sets)
        return [states for states in left if not np.delete(self.passages[:, states], states, 0).any()]

    def _is_surely_rare(self, states: np.ndarray) -> bool:
        """Whether it was left so soon, and the rest watched so long, that unseen returns can't fill it."""
        if len(self.dead_ends) != 1 or not self._exits(states):
            return False
        stay = self.counts[states].sum() / self._exits(states)
        return bool(_UNSEEN * stay < _SURELY_RARE * self.counts[self.dead_ends[0]].sum())

    @cached_property
    def weighed_by_data(self) -> list[np.ndarray]:
        """The sets that keep their share of the data. K would give everything to where the runs ended."""
        sets = [s for s in self.connected_sets if not (self._is_surely_rare(s) and self._exits(s) >= _UNSEEN)]
        return sets if len(sets) > 1 else []

    @cached_property
    def _brief_starts(self) -> list[np.ndarray]:
        """The sets that were soon left for good, if all the rest exchange."""
        brief = list(filter(self._is_surely_rare, self.connected_sets))
        share = sum(self.counts[states].sum() for states in brief) / self.counts.sum()
        return brief if len(brief) == len(self.connected_sets) - 1 and share < _SURELY_RARE else []

    @property
    def unknown(self) -> list[int]:
        """The states whose populations the data can't give."""
        if len(self.connected_sets) <= 1:
            return []
        return sorted(np.concatenate(self._brief_starts or [np.arange(len(self.counts))]).tolist())

    def findings(self, *, keep_their_share: bool) -> list[Finding]:
        """Say why populations are unknown. `keep_their_share` is how π treats the sets that were left."""
        if not self.unknown:
            return []
        if self._brief_starts:
            template = (
                "States {states} are left but never entered again, so their populations are unknown, though "
                "under 5%."
            )
            states = np.concatenate(self._brief_starts).tolist()
            return [
                Finding.note("connection.brief_start", template, states=states).mended_by(Remedy.MORE_DATA)
            ]
        drawn = "each group has its share of the data"
        if not keep_their_share:
            drawn = "states that were left but never entered again have a weight near zero"
        template = (
            "States {sets:sets} are not joined in both directions, so populations and free energies are "
            f"unknown. In independent draws, {drawn}. A long trajectory won't return to a group that was "
            "only left."
        )
        one_way = Finding.failed("connection.one_way", template, sets=self.visited_sets)
        return [one_way.mended_by(Remedy.MORE_DATA)]
