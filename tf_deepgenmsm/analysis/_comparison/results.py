"""One state or process in every system. A figure is an `Interval` at 95%, or None if the data can't give it.

One that is only bounded has the `estimate` NaN.
"""

from dataclasses import dataclass

from .._intervals import Figure


@dataclass(frozen=True, eq=False)
class PopulationChange:
    """From the system `reference` to `system`.

    Attributes:
        p_value: adjusted for all the things that were compared. The intervals are not.
        difference: of the populations, which are shares of one.
        free_energy: in kT, of the state against all others. It is negative if the state gains.
    """

    reference: str
    system: str
    differs: bool
    p_value: float
    difference: Figure
    free_energy: Figure


@dataclass(frozen=True, eq=False)
class TimescaleChange:
    """The same for a process. `factor` is above 1 if it is slower in `system`."""

    reference: str
    system: str
    differs: bool
    p_value: float
    factor: Figure


@dataclass(frozen=True, eq=False)
class StateComparison:
    """One state. `differs` is true if any two systems do.

    Attributes:
        population: by system.
        never_visited: the systems whose runs were never there. Their figures are upper bounds.
        changes: for each two systems that have figures.
        parts: the residues or columns that set the state apart, the most telling first.
    """

    state: int
    sentence: str
    differs: bool
    population: dict[str, Figure]
    never_visited: list[str]
    changes: list[PopulationChange]
    parts: list[str]


@dataclass(frozen=True, eq=False)
class ProcessComparison:
    """One process, between the states `source` and `target`. They count from 1, slowest on average first.

    Attributes:
        timescale: by system. None for a reweighted one, and for one whose runs don't show it both ways.
        crossings: by system, how often it was seen, either way. None without a timescale.
        changes, parts: as for a state.
    """

    process: int
    sentence: str
    differs: bool
    timescale: dict[str, Figure]
    crossings: dict[str, int | None]
    source: list[int]
    target: list[int]
    changes: list[TimescaleChange]
    parts: list[str]
