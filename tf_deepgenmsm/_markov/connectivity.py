"""Which states the data join in both directions, and so whose populations they can compare."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

EMPTY = 5.0  # expected frames, below which a state counts as empty
_UNSEEN = 3  # events that may well have been missed: none of so many has a chance of 5%
_SURELY_RARE = 0.05


@dataclass(frozen=True, eq=False)
class Connectivity:
    """`crossings` [m, m] count the passages from state to state, and `counts` each state's frames."""

    crossings: np.ndarray
    counts: np.ndarray

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """Of states that all reach each other. Empty ones are left out."""
        count, label = connected_components(self.crossings > 0, connection="strong")
        groups = [np.flatnonzero(label == k) for k in range(count)]
        return sorted((group for group in groups if self.counts[group].sum() >= EMPTY), key=min)

    def exits(self, group: np.ndarray) -> float:
        return float(self.crossings[group].sum() - self.crossings[np.ix_(group, group)].sum())

    @cached_property
    def dead_ends(self) -> list[np.ndarray]:
        """The groups that were never left, if there are others."""
        return [group for group in self.groups if not self.exits(group)] if len(self.groups) > 1 else []

    @property
    def sources(self) -> list[np.ndarray]:
        """The groups that were left, and never entered."""
        entries = [np.delete(self.crossings[:, group], group, 0).sum() for group in self.groups]
        return [group for group, count in zip(self.groups, entries) if self.exits(group) and not count]

    def is_surely_rare(self, group: np.ndarray) -> bool:
        """Whether it was left so soon, and the rest watched so long, that unseen returns can't fill it."""
        if len(self.dead_ends) != 1 or not self.exits(group):
            return False
        stay, watched = self.counts[group].sum() / self.exits(group), self.counts[self.dead_ends[0]].sum()
        return bool(_UNSEEN * stay < _SURELY_RARE * watched)

    @cached_property
    def weighed_by_data(self) -> list[np.ndarray]:
        """The groups that keep their share of the data. K would give everything to where the runs ended."""
        groups = [g for g in self.groups if not (self.is_surely_rare(g) and self.exits(g) >= _UNSEEN)]
        return groups if len(groups) > 1 else []

    @cached_property
    def brief_starts(self) -> list[np.ndarray]:
        """The groups that were soon left for good, if all the rest exchange."""
        share = self.counts / self.counts.sum()
        brief = [group for group in self.groups if self.is_surely_rare(group)]
        is_rest_whole = len(brief) == len(self.groups) - 1
        return brief if is_rest_whole and sum(share[group].sum() for group in brief) < _SURELY_RARE else []

    @property
    def unknown(self) -> list[int]:
        """The states whose populations the data can't give."""
        if len(self.groups) <= 1:
            return []
        return sorted(np.concatenate(self.brief_starts or [np.arange(len(self.counts))]).tolist())
