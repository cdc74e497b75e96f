"""From the wells of single coordinates to the groups of parts that switch together, with their states."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import networkx as nx
import numpy as np

from ..._markov import NOWHERE, DiscreteTrajectory, Wells, coincident, followed_by, normalise_rows, refined
from .parts import Parts, Place

_USUAL = 0.9  # of the frames


class Difference(NamedTuple):
    """A coordinate's places on two sides, and the share of their frames by which it tells them apart."""

    source: Place
    target: Place
    clarity: float

    @property
    def coordinate(self) -> int:
        return self.target.coordinate

    @property
    def is_clear(self) -> bool:
        return self.clarity >= _USUAL


@dataclass(frozen=True, eq=False)
class Group:
    """A subsystem, as counting finds it.

    Attributes:
        members: which of the `parts` it has.
        switches: all of theirs, by coordinate.
        telling: the coordinates that tell its states. The slowest comes first.
        stays: in those states. Frames that an event took elsewhere are in none.
    """

    parts: Parts
    members: tuple[int, ...]
    switches: dict[int, Wells]
    telling: list[int]
    stays: DiscreteTrajectory

    @classmethod
    def of(cls, members: Collection[int], parts: Parts, switches: Mapping[int, Wells]) -> Self:
        """Take the members' own switches."""
        order = [k for k in _slowest_first(switches) if parts.coordinates[k].parts[0] in members]
        order.sort(key=lambda k: switches[k].window)  # noise hides short stays, and so passes for slowness
        theirs = {k: switches[k] for k in order}
        stays, used = refined(list(theirs.values()))
        return cls(parts, tuple(sorted(members)), theirs, [order[k] for k in used], stays)

    @property
    def slowest(self) -> Wells:
        return self.switches[self.telling[0]]

    @property
    def window(self) -> int:
        """For how many frames noise leaves the time of a jump in doubt."""
        return self.slowest.window

    def differences(
        self, source: list[int], target: list[int], told: Collection[int] = ()
    ) -> list[Difference]:
        """Return the coordinates, not yet `told`, that clearly tell two sets of states apart; or the best."""
        found = []
        for k in (k for k in self.telling if k not in told):
            before, after = (normalise_rows(self._frames(k)[side].sum(0)) for side in (source, target))
            start = self._place(k, source, before * (before > after))
            end = self._place(k, target, after * (after > before))
            found.append(Difference(start, end, np.abs(after - before).sum() / 2))
        best = sorted(found, key=lambda each: each.clarity)[-1:]
        return [each for each in found if each.is_clear] or best

    def conditions(self, places: list[Place], side: list[int]) -> list[Place]:
        """Return what tells a `side` from the other states that often have these places too."""
        frames = alike = self.stays.frames
        for k, wells, _ in places:
            alike = alike * self._frames(k)[:, wells].sum(1) / frames
        rivals = np.setdiff1d(np.flatnonzero(alike > (1 - _USUAL) * frames[side].sum()), side).tolist()
        told = [each.coordinate for each in places]
        return [each.target for each in self.differences(rivals, side, told)] if rivals else []

    def states_in_words(self) -> list[str]:
        """Give the place of each coordinate that tells a state from one that is otherwise like it."""
        told: list[list[Place]] = [[] for _ in range(self.stays.n_states)]
        for k in self.telling:
            places = [self._place(k, [state], frames) for state, frames in enumerate(self._frames(k))]
            so_far = [[place[:2] for place in each] for each in told]
            for state, place in enumerate(places):
                alike = [other for other, wells in zip(places, so_far) if wells == so_far[state]]
                if place.wells and any(other.wells != place.wells for other in alike):
                    told[state].append(place)
        return [" and ".join(map(self.parts.place_in_words, each)) for each in told]

    def _frames(self, k: int) -> np.ndarray:
        """Return [states, wells of coordinate k]: how many frames are in both."""
        return self._tables[k][0].real

    def _place(self, k: int, states: list[int], shares: np.ndarray) -> Place:
        """A state may hold only the flank of a well, so the values are those of its own frames."""
        wells = _usual(shares)
        frames, sums = self._tables[k][:, states].sum(1)[:, wells]
        values = np.angle(sums) if self.parts.coordinates[k].is_angle else (sums / frames).real
        return Place(k, wells, values.tolist())

    @cached_property
    def _tables(self) -> dict[int, np.ndarray]:
        """For each telling coordinate, [2, states, wells]: its frames, and the sum of their values."""
        tables, path = {}, self.stays.path
        for k in self.telling:
            wells, values = self.switches[k].stays, self.parts.values[k].astype(float)
            values = np.exp(1j * values) if self.parts.coordinates[k].is_angle else values
            table = np.zeros((2, self.stays.n_states + 1, wells.n_states + 1), complex)
            np.add.at(table[0], (path, wells.path), 1)
            np.add.at(table[1], (path, wells.path), values)
            tables[k] = table[:, :NOWHERE, :NOWHERE]
        return tables


def _usual(frames: np.ndarray) -> list[int]:
    """Return the fewest wells that hold most of the frames."""
    order = np.argsort(-frames)
    return sorted(order[np.cumsum(frames[order]) - frames[order] < _USUAL * frames.sum()].tolist())


def groups_of(parts: Parts, switches: Mapping[int, Wells], taken: Collection[int]) -> list[Group]:
    """Join the parts that share a coordinate, or whose coordinates jump together. The `taken` stay out."""
    if not switches:
        return []
    slowest_first = _slowest_first(switches)
    ordered, coordinates = [switches[k] for k in slowest_first], parts.coordinates
    graph = nx.Graph()
    for k in switches:
        nx.add_path(graph, coordinates[k].parts)
    for pair in coincident(ordered):
        graph.add_edge(*(coordinates[slowest_first[k]].parts[0] for k in pair))
    for k, coordinate in enumerate(coordinates if parts.is_noisy else ()):
        is_free = k not in switches and coordinate.parts[0] not in taken
        if is_free and (leader := followed_by(parts.values[k], ordered)) is not None:
            graph.add_edge(coordinate.parts[0], coordinates[slowest_first[leader]].parts[0])
    return [Group.of(members, parts, switches) for members in nx.connected_components(graph)]


def _slowest_first(switches: Mapping[int, Wells]) -> list[int]:
    return sorted(switches, key=lambda k: -switches[k].lasting.stays.timescales.max())
