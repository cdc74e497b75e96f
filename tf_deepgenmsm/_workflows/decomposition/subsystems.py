"""From groups to subsystems: a χ, a lag and an estimate for each, and its sentence."""

from dataclasses import replace
from functools import partial

import numpy as np
from rich.progress import Progress

from ..._common.wording import duration, duration_range, in_words, percent
from ..._estimators import HiddenEstimator, PlainEstimator, Settings
from ..._hyperparameters.choices import candidate_lags
from ..._markov import (
    NOWHERE,
    SHORT_EXCURSION,
    Crossings,
    DiscreteTrajectory,
    Estimate,
    FrameSubset,
    Interval,
    pool_size,
)
from ...analysis._intervals import rescaled
from ...analysis._results import first_few
from .events import DisconnectedGroup
from .groups import Group
from .kinetics import Estimation, converged_lag, model_of, numbered
from .networks import Block, Examples, trained_side_by_side
from .parts import Parts
from .results import Subsystem

WELL_SAMPLED = 10  # crossings each way
_SHARPER = 10  # times the logits. Even at a lag of T/100, a χ of 0.999 for 1 would shorten T by a third
_MISTAKEN = 1e-3  # of the rarest state's frames. With more, no lag under the timescale gives it within 2%
_POOL_BYTES, _FEWEST_SHARERS = 2**28, 32  # of all the models together, so that none has over 8 MiB
_MOST_NAMED = 6
_NOTABLE = 0.05  # of the frames


class SubsystemFitter:
    def __init__(self, parts: Parts, progress: Progress, seed: int) -> None:
        self.parts, self.data = parts, parts.data
        self.progress, self.seed = progress, seed
        self._runs = numbered(self.data)
        self._lags = [shift * self.data.stride for shift in candidate_lags(FrameSubset.of_all(self.data))]
        self._sharers = _FEWEST_SHARERS

    def fitted(self, groups: list[Group]) -> list[Subsystem | DisconnectedGroup]:
        """A group is `DisconnectedGroup` if its own model takes its slowest process for an event."""
        if not groups:
            return []
        self._sharers = max(self._sharers, len(groups))
        rng = np.random.default_rng(self.seed)
        views = (self.parts.view(group.members, group.telling) for group in groups)
        examples = [Examples.drawn(view.values, _labels(group), rng) for view, group in zip(views, groups)]
        blocks = trained_side_by_side(examples, self.progress, self.seed)
        task, found = self.progress.add_task("kinetics", total=len(groups), loss=""), []
        for group, chi in zip(groups, blocks):
            found.append(self._subsystem(group, chi))
            self.progress.advance(task)
        return found

    def _subsystem(self, group: Group, chi: Block) -> Subsystem | DisconnectedGroup:
        data, m = self.data, group.stays.n_states
        view = self.parts.view(group.members, group.telling)
        logits = chi.logits(view.values)
        room = min(len(data.frames), _POOL_BYTES // self._sharers // data.frames.frame_bytes // 2)
        settings = Settings(self.seed, pool_size(int(np.prod(data.spec.shape)), m, room))
        estimation, still_grows = self._of_hidden_states(group, logits, settings), False
        if estimation is None:
            chi = chi.sharpened(_SHARPER)
            lag, still_grows = converged_lag(np.minimum(logits.argmax(1), m), m, self._runs, self._lags)
            polished = replace(settings, polish=True)  # with a constant γ, that makes K the one of the counts
            estimation = Estimation(PlainEstimator(), _SHARPER * logits, m, self._runs, lag, polished)
        fit, estimate = estimation.fit_of(chi), estimation.estimate
        assert estimate.crossings is not None
        seen = estimate.crossings[0]
        if seen.is_event or not estimate.is_joined:
            return _disconnected(group, estimate, fit.lag // data.stride)
        crossings = _crossings(group.stays, seen)
        in_lags, populations = estimation.intervals()
        timescale = rescaled(in_lags, lambda lags: lags * fit.lag * data.dt)
        return Subsystem(
            members=[self.parts.names[k] for k in group.members],
            parts=group.members,
            timescale=timescale,
            crossings=crossings,
            states=group.states_in_words(),
            populations=populations,
            lag_time=fit.lag * data.dt,
            sentence=f"{self._on_time(group, timescale)}: {self._on_change(group, estimate, crossings)}.",
            caution=_caution(crossings, seen, estimation, still_grows=still_grows),
            selection=self.parts.selection(group.members),
            new_model=partial(model_of, fit, data, view.focus, view.features, view.layer, self.seed),
        )

    def _of_hidden_states(self, group: Group, logits: np.ndarray, settings: Settings) -> Estimation | None:
        """If noise misleads χ away from the jumps too, estimate at the first lag at which it is white."""
        stays, m = group.stays, group.stays.n_states
        if not self.parts.is_noisy:
            return None
        since = np.arange(len(logits)) - np.repeat(stays.start, stays.length)
        is_clear = np.minimum(since, np.repeat(stays.length, stays.length) - 1 - since) > group.window
        mistaken = np.count_nonzero(is_clear & (logits.argmax(1) != _labels(group)))
        if mistaken <= _MISTAKEN * stays.frames.min():
            return None
        lags = [lag for lag in self._lags if lag <= max(1, stays.timescales.min() / 4) * self.data.stride]
        tried = (Estimation(HiddenEstimator(), logits, m, self._runs, lag, settings) for lag in lags)
        return next((each for each in tried if each.has_white_noise), None)

    def _on_time(self, group: Group, timescale: Interval[float]) -> str:
        names = first_few([self.parts.names[k] for k in group.members], _MOST_NAMED)
        time = timescale.estimate, self.data.time_unit, (timescale.low, timescale.high)
        verb = "switches" if len(names) == 1 else "switch"
        return f"{in_words(names)} {verb} in {duration(*time)} (95%: {duration_range(*time)})"

    def _on_change(self, group: Group, estimate: Estimate, crossings: tuple[int, int]) -> str:
        assert estimate.crossings is not None
        sides = estimate.crossings[0].source, estimate.crossings[0].target
        differences = group.differences(*sides)
        what = in_words([self.parts.jump_in_words(each.source, each.target) for each in differences])
        start = group.conditions([each.source for each in differences], sides[0])
        end = group.conditions([each.target for each in differences], sides[1])
        for verb, places in (("starting", start), ("ending", end)):
            if places:
                what += f", {verb} with {in_words(list(map(self.parts.place_in_words, places)))}"
        if not (start or end or differences[0].is_clear):
            what = f"mostly, {what}"
        shares = in_words([percent(estimate.stationary_distribution[side].sum()) for side in sides])
        return f"{what}, {crossings[0]} times and {crossings[1]} back. The two sides hold {shares}"


def _labels(group: Group) -> np.ndarray:
    """Return each frame's state. Those in none get one more."""
    return group.stays.path % (group.stays.n_states + 1)


def _disconnected(group: Group, estimate: Estimate, shift: int) -> DisconnectedGroup:
    """Set apart the rarer side of the slowest process. A stay lasts if it would count as a crossing."""
    assert estimate.crossings is not None
    stays, seen = group.stays, estimate.crossings[0]
    states = np.arange(stays.n_states)
    rarer = min(seen.source, seen.target, key=lambda side: stays.frames[side].sum())
    is_apart = np.isin(states, rarer) if seen.is_event else ~np.isin(states, estimate.largest_connected_set)
    if is_apart.all() or not is_apart.any():
        is_apart = states == stays.frames.argmin()
    least = max(shift, SHORT_EXCURSION * min(estimate.timescales(shift)[0], np.diff(stays.edges).max()))
    return DisconnectedGroup(group, is_apart.astype(int), stays.without_stays_up_to(least, sets=is_apart))


def _crossings(stays: DiscreteTrajectory, seen: Crossings) -> tuple[int, int]:
    """Count all between the two ends of a process, brief ones too. Another state counts for the last end."""
    side = np.append(np.full(stays.n_states, 2), NOWHERE)
    side[seen.source], side[seen.target] = 0, 1
    sides = stays.relabelled(side[stays.state], 3)
    jumps = sides.bridged(sides.state == 2).jumps
    return int(jumps[0, 1]), int(jumps[1, 0])


def _caution(
    crossings: tuple[int, int], lasting: Crossings, estimation: Estimation, *, still_grows: bool
) -> str:
    outside = estimation.runs.outside or 0
    is_overrated = min(lasting.forward, lasting.backward) < WELL_SAMPLED <= min(crossings)
    is_refuted = estimation.fails_chapman_kolmogorov
    cautions = {
        "It fails the Chapman-Kolmogorov test, so do not rely on its rates.": is_refuted,
        f"Only {lasting.forward} crossings lasted, and {lasting.backward} back.": is_overrated,
        "The timescale still grows with the lag, so it may be longer.": still_grows,
        f"It leaves out {percent(outside)} of the frames, which events took elsewhere.": outside > _NOTABLE,
    }
    return " ".join(filter(cautions.get, cautions))
