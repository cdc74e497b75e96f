"""Choosing what the user left open, and saying why."""

from dataclasses import dataclass
from typing import NamedTuple

from .._classical import Survey, kept_processes, level_off, resolved_processes, settling_lag
from .._data import Pairs
from .._wording import exact_duration
from .learned import Learned

_FINER = 8


@dataclass(frozen=True)
class Plan:
    """`reasons` holds a line for each of "features", "lag" and "n_states" that was chosen.

    `doubts` are those among them that the data could not settle.
    """

    features: str
    lag: int
    n_states: int
    reasons: dict[str, str]
    doubts: list[str]


def make_plan(learned: Learned, features: str, lag: int | None, n_states: int | None) -> Plan:
    if lag is not None:
        Pairs.of(learned.data, lag, quiet=True)  # refuses a lag that the data can't have
    return _Planner(learned).plan(features, lag, n_states)


class _Planner:
    def __init__(self, learned: Learned) -> None:
        self.learned, self.data = learned, learned.data
        self.reasons: dict[str, str] = {}
        self.doubts: list[str] = []

    def plan(self, features: str, lag: int | None, n_states: int | None) -> Plan:
        if lag is None:
            pilot = self.learned.candidates[-1] if features == "auto" else features
            rough = self._pilot(pilot)
            features = self._features(features, rough.shift)
            level = self._levelled(self.learned.survey(features, rough.shift, step=rough.step))
            shift = level.shift
        else:
            level, shift = None, lag // self.data.stride
            features = self._features(features, shift)
        if n_states is None:
            n_states = self._states(self.learned.survey(features, shift))
        if level is not None:
            shift = self._lag(level, self.learned.survey(features, shift, n_states), n_states)
        return Plan(features, shift * self.data.stride, n_states, self.reasons, self.doubts)

    def _pilot(self, features: str) -> "_Level":
        """Large data are thinned at first. If the answer then lies at the finest lag, look more finely."""
        step = self.learned.step()
        while True:
            level = self._levelled(self.learned.survey(features, step, step=step))
            if step == 1 or level.shift > step:
                return level
            step = max(1, step // _FINER)

    @staticmethod
    def _levelled(survey: Survey) -> "_Level":
        found, step = level_off(survey), survey.selection.step
        return _Level(found.lag * step, step, found.growth, found.reached)

    def _features(self, features: str, shift: int) -> str:
        chosen = self.learned.resolve(features, shift)
        if features == "auto" and self.data.topology is not None:
            why = "the only kind that suits these atoms"
            if len(self.learned.candidates) > 1:
                scores = ", ".join(
                    f"{name} {score:.1f}" for name, score in self.learned.scores(shift).items()
                )
                why = f"the simplest with about the best score on held-out data ({scores})"
            name = "torsions and contacts" if chosen == "both" else chosen
            self._say("features", f"Features: {self.learned.layer(chosen).size} of {name}, {why}.")
        return chosen

    def _states(self, survey: Survey) -> int:
        resolved = resolved_processes(survey)
        kept = kept_processes(survey, resolved)
        times = survey.cautious_timescales
        if resolved > kept:
            why = (
                f"more processes outlast the lag than are worth a state, and a gap follows the slowest {kept}"
            )
        elif resolved:
            processes = "1 process outlasts" if resolved == 1 else f"{resolved} processes outlast"
            why = f"{processes} the lag, as far as held-out data confirm"
        elif times[0] < 2 * survey.lag:
            why = "nothing in the data is slower than the lag, so the states will mean little"
        else:
            why = "no slow process holds up on held-out data, so the runs are probably too short for kinetics"
        self._say("n_states", f"States: {kept + 1}, because {why}.", settled=resolved > 0)
        return kept + 1

    def _lag(self, level: "_Level", survey: Survey, n_states: int) -> int:
        shift = level.shift
        if not level.reached:
            left = "" if level.growth is None else f" (they still grow by {level.growth:.0%})"
            why = (
                f"though the timescales level off at no lag that the data allow{left}; they may be too short"
            )
        elif survey.slowest < 2 * survey.lag and not survey.endless:
            why = "the shortest, because nothing in the data is slow"
        else:
            shift = max(shift, settling_lag(survey, n_states - 1) * survey.selection.step)
            why = "the shortest at which the slow timescales have levelled off"
            if shift > level.shift:
                why += ", and the motions inside the states have died away"
        self._say("lag", f"Lag: {self._spelled(shift)}, {why}.", settled=level.reached)
        return shift

    def _spelled(self, shift: int) -> str:
        lag, unit = shift * self.data.stride, self.data.time_unit
        frames = exact_duration(lag, "frames")
        return frames if unit == "frames" else f"{frames} ({exact_duration(lag * self.data.dt, unit)})"

    def _say(self, topic: str, line: str, settled: bool = True) -> None:
        self.reasons[topic] = line
        if not settled:
            self.doubts.append(line)


class _Level(NamedTuple):
    """A `Levelling`, with its lag in kept frames of the data."""

    shift: int
    step: int
    growth: float | None
    reached: bool
