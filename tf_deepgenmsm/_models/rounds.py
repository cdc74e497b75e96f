"""What a model keeps of the exploration that made its runs."""

from dataclasses import dataclass

from .._common.wording import duration, duration_range


@dataclass(frozen=True)
class Round:
    """One round of `explore`, and what was known after it. Times are in the model's unit.

    Attributes:
        aim: "search" for new states, or "narrow" for precision.
        time: of MD, in this round and all before.
        states: how many long-lived states had been found.
        timescale, low, high: the slowest and its 95% interval, or None if nothing slow was known yet.
    """

    number: int
    aim: str
    time: float
    states: int
    timescale: float | None
    low: float | None
    high: float | None

    def in_words(self, unit: str) -> str:
        found = "nothing slow yet"
        if self.timescale is not None and self.low is not None and self.high is not None:
            slowest = self.timescale, unit, (self.low, self.high)
            found = f"slowest timescale {duration(*slowest)} (95%: {duration_range(*slowest)})"
        elif self.states > 1:
            found = "not yet joined both ways"
        states = "1 state" if self.states == 1 else f"{self.states} states"
        return f"Round {self.number} ({self.aim}): {duration(self.time, unit)} of MD, {states}, {found}."
