"""The changes that have no rate: where and when each happened."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._common.wording import duration, in_words
from ..._markov import NOWHERE, DiscreteTrajectory, Wells
from .groups import Difference, Group
from .parts import Parts, Place
from .results import Event

_MOST_TOLD = 3  # coordinates in a sentence


class _Change(NamedTuple):
    """A coordinate's jump at a `frame`, which may be undone `until` another. Or a run starts apart."""

    frame: int
    until: int | None
    difference: Difference
    window: int
    is_start: bool = False


@dataclass(frozen=True, eq=False)
class DisconnectedGroup:
    """A group's states fall into `sets`, a number for each, with no rate between. `lasting` are its stays."""

    group: Group
    sets: np.ndarray
    lasting: DiscreteTrajectory

    @classmethod
    def of_wells(cls, parts: Parts, k: int, wells: Wells) -> Self:
        """Take coordinate k as a group of its own."""
        return cls(Group(parts, (), {k: wells}, [k], wells.stays), wells.groups, wells.lasting.stays)

    @property
    def largest_set(self) -> list[int]:
        """The states of the set with the most frames."""
        return np.flatnonzero(self.sets == np.bincount(self.sets, self.lasting.frames).argmax()).tolist()

    def wells_in_largest_set(self) -> dict[int, Wells]:
        """Return the group's switches, as they are in those states."""
        is_inside = np.isin(self.group.stays.path, self.largest_set)
        return {k: each.within(is_inside) for k, each in self.group.switches.items()}

    def changes(self) -> Iterator[_Change]:
        """A run that starts in a set to which no jump leads counts too."""
        stays, group, largest = self.lasting, self.group, self.largest_set
        sets, run = self.sets[stays.state], np.cumsum(stays.is_first)
        arrivals = [stay for stay in stays.arrivals.tolist() if sets[stay] != sets[stay - 1]]
        reached = [self.sets[largest[0]], *sets[arrivals], *(sets[stay - 1] for stay in arrivals)]
        for stay in np.flatnonzero(stays.is_first & (stays.state != NOWHERE) & ~np.isin(sets, reached)):
            for difference in group.differences(largest, [stays.state[stay]]):
                yield _Change(stays.start[stay], None, difference, group.window, is_start=True)
        while arrivals:
            stay = arrivals.pop(0)
            is_undone = arrivals and run[arrivals[0]] == run[stay] and sets[arrivals[0]] == sets[stay - 1]
            until = stays.start[arrivals.pop(0)] if is_undone else None
            for difference in group.differences([stays.state[stay - 1]], [stays.state[stay]]):
                yield _Change(stays.start[stay], until, difference, group.window)


def events_of(parts: Parts, disconnected: Iterable[DisconnectedGroup]) -> list[Event]:
    """Return the jumps between the sets of each. Those at one time are one event."""
    changes = [change for each in disconnected for change in each.changes()]
    together: list[list[_Change]] = []
    for change in sorted(changes, key=lambda change: (change.frame, change.difference.coordinate)):
        if together and _are_one(together[-1][0], change, parts):
            together[-1].append(change)
        else:
            together.append([change])
    return [_event(some, parts) for some in together]


def _are_one(first: _Change, later: _Change, parts: Parts) -> bool:
    runs = parts.data.runs_of(np.array([first.frame, later.frame]))
    is_alike = runs[0] == runs[1] and first.is_start == later.is_start
    return bool(is_alike and later.frame - first.frame <= 2 * max(first.window, later.window))


def _event(changes: list[_Change], parts: Parts) -> Event:
    data, first = parts.data, min(changes, key=lambda change: change.window)

    def time_of(frame: int) -> float:
        return float(data.timeline.elapsed(np.array(frame)) * data.stride * data.dt)

    def what(source: Place, target: Place, _: float) -> str:
        if first.is_start:
            return f"{parts.coordinates[target.coordinate].name} stays near {parts.values_in_words(target)}"
        return parts.jump_in_words(source, target)

    members = sorted(
        {part for each in changes for part in parts.coordinates[each.difference.coordinate].parts}
    )
    ends = [change.until for change in changes if change.until is not None]
    until = time_of(max(ends)) if len(ends) == len(changes) else None
    run, time = int(data.runs_of(np.array(first.frame))), time_of(first.frame)
    told = [what(*change.difference) for change in changes[:_MOST_TOLD]]
    told += [f"{len(changes) - _MOST_TOLD} more likewise"] * (len(changes) > _MOST_TOLD)
    when = "from its start" if first.is_start else f"at {duration(time, data.time_unit, digits=6)}"
    undone = "" if until is None else f", until {duration(until, data.time_unit, digits=6)}"
    sentence = f"In run {run}, {when}: {in_words(told)}{undone}."
    names = [parts.names[part] for part in members]
    return Event(names, tuple(members), run, time, until, *data.origin_of(int(first.frame)), sentence)
