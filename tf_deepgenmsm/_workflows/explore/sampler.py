"""The loop: schedule a round, choose its starts, run them, and estimate again. Times count frames."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._common.errors import InputError, silenced, warn
from ..._data import Focus, Trajectories
from ..._estimators import all_features, restart_features
from ..._hyperparameters.prepared_data import PreparedData
from ..._markov import USUAL_LAG, RestartsMSM, narrowing_starts
from ..._models.metadata import Round
from .folder import CollectedRuns, Journal, RunFiles, Walk
from .search import Progress, Search
from .walkers import Failure, Walkers

SEARCH, NARROW = "search", "narrow"
_FIRST_SEARCH = 0.2  # of the budget
_QUIET = 30_000  # frames of search, after which it may end once its latter half found nothing
_SEARCH_IF_EASY, _SEARCH_IF_HARD = 0.7, 0.1  # of all the MD
_EASY = 20  # round trips of the slowest process, that plain MD would make within the budget
_ROUNDS, _LEAST_ROUND, _FIRST_ROUND = 20, 5000, 100
_SEARCH_LAGS, _NARROW_LAGS = 2, 6  # in a run
_MOST_SEARCH_RUNS, _MOST_NARROW_RUNS = 50_000, 20_000  # that the whole budget would make; each is a file
_WALKERS = 10  # in each step of the search, at least
_FEWEST_TO_ESTIMATE = 200  # frames
_SLOWER = 2  # a timescale that has grown by this factor is a discovery
_NAMED_FAILURES = 5
_FEWEST_FAULTS, _HOPELESS = 5, 30  # in a batch, that stop the job; blow-ups in a row, likewise


@dataclass(frozen=True)
class RoundPlan:
    """`searched` of the `spent` frames went into the search, `discovered` of those before its last find.

    `nears_goal` says that the last search came nearer to a goal than any run before.
    """

    budget: int
    spent: int
    searched: int
    discovered: int
    nears_goal: bool
    msm: RestartsMSM | None

    @property
    def has_searched_enough(self) -> bool:
        return self.searched >= min(_FIRST_SEARCH * self.budget, max(_QUIET, 2 * self.discovered))

    @property
    def aim(self) -> str:
        """If all that is known so far is easy to sample, a slower state is the likelier gain."""
        if self.msm is None or not self.msm.resolved or not self.has_searched_enough:
            return SEARCH
        is_easy = self.nears_goal or _EASY * self.msm.round_trip < self.budget
        share = _SEARCH_IF_EASY if is_easy else _SEARCH_IF_HARD
        return SEARCH if self.searched < share * self.spent else NARROW

    @property
    def round_frames(self) -> int:
        """The first rounds double the data. A last one that would be small joins the one before."""
        size = min(max(self.spent, _FIRST_ROUND), max(_LEAST_ROUND, self.budget // _ROUNDS))
        left = self.budget - self.spent
        return left if left < 1.3 * size else size

    @property
    def run_length(self) -> int:
        lag = max(USUAL_LAG, 0 if self.msm is None else self.msm.lag)
        if self.aim == SEARCH:
            return max(_SEARCH_LAGS * lag, self.budget // _MOST_SEARCH_RUNS)
        return max(_NARROW_LAGS * lag, self.budget // _MOST_NARROW_RUNS)

    def is_precise(self, precision: float) -> bool:
        """Never before the search is done: the fast processes are known long before a slow one is found."""
        msm = self.msm
        if msm is None or not msm.resolved or msm.disconnected.any() or not self.has_searched_enough:
            return False
        (low, high), slowest = msm.slowest_range, msm.timescales[0]
        return bool(low >= (1 - precision) * slowest and high <= (1 + precision) * slowest)


@dataclass(frozen=True)
class Steering:
    """The options that may change when a job goes on. `budget` counts frames."""

    budget: int
    precision: float | None
    goal: Progress | None
    focus_of: Callable[[Trajectories], Focus]
    seed: int


class AdaptiveSampler:
    def __init__(
        self, journal: Journal, files: RunFiles, runs: CollectedRuns, walkers: Walkers, steering: Steering
    ) -> None:
        self._journal, self._files, self._runs = journal, files, runs
        self._walkers, self._steering = walkers, steering
        self._frames_of: dict[int, int] = {}  # that each walk cost, be it dropped or not
        self._msm: RestartsMSM | None = None
        self._focus = Focus()
        self._features_of: Callable[[np.ndarray], np.ndarray] = np.asarray

    def sample(self, tell: Callable[[Round], None]) -> bool:
        """Until the budget is spent. True if the precision was reached first."""
        for _, walks in itertools.groupby(self._journal.walks, lambda walk: walk.round):
            self._complete(list(walks))
        while True:
            self._estimate()
            if self._journal.is_round_open:
                self._journal.close_round(self._summary())
                tell(self._journal.rounds[-1])
            schedule, precision = self._schedule(), self._steering.precision
            if precision is not None and schedule.is_precise(precision):
                return True
            if schedule.round_frames < min(schedule.run_length, self._steering.budget // 100 + 1):
                return False
            rng = np.random.default_rng([self._steering.seed, len(self._journal.walks)])
            (self._search if schedule.aim == SEARCH else self._narrow)(schedule, rng)

    @property
    def spent(self) -> int:
        return sum(self._frames_of.values())

    def _schedule(self) -> RoundPlan:
        walks, rounds = self._journal.walks, self._journal.rounds
        times = [each.timescale or 0 for each in rounds]
        finds = [k + 1 for k, time in enumerate(times) if time > _SLOWER * max(times[:k], default=0)]
        searches = [walk for walk in walks if walk.aim == SEARCH]
        searched = sum(self._frames_of[walk.number] for walk in searches)
        before = sum(self._frames_of[walk.number] for walk in searches if walk.round <= max(finds, default=0))
        nears_goal = self._nears_goal(searches)
        return RoundPlan(self._steering.budget, self.spent, searched, before, nears_goal, self._msm)

    def _nears_goal(self, searches: list[Walk]) -> bool:
        if self._steering.goal is None or not self._runs.walks:
            return False
        progress = self._runs.frames.map(self._steering.goal)[:]
        ((best, _),) = self._runs.origins(np.array([progress.argmax()]))
        return self._journal.walks[best].round >= searches[-1].round

    def _search(self, schedule: RoundPlan, rng: np.random.Generator) -> None:
        """In many quick steps, since a barrier is climbed only by restarts from what was just reached."""
        end, length = schedule.spent + schedule.round_frames, schedule.run_length
        while not self._runs.walks:  # one alone at first, to see what the engine gives
            self._start(SEARCH, [(None, 0)] * (_WALKERS if self._journal.dropped else 1), length)
            self._estimate()
        search = Search(self._runs.spec, self._focus, self._msm, self._features_of, self._steering.goal)
        histograms = search.histograms(self._runs.frames.chunks())
        walkers = max(_WALKERS, self._walkers.count)
        while (left := end - self.spent) > 0:
            count = min(walkers, max(1, left // self._cost(length)))
            starts = self._runs.origins(histograms.choose(count, rng))
            histograms.add(search.coordinates(self._start(SEARCH, starts, min(length, left))))
            if end - self.spent < length and end < self._steering.budget:
                break

    def _narrow(self, schedule: RoundPlan, rng: np.random.Generator) -> None:
        assert self._msm is not None
        length = min(schedule.run_length, schedule.round_frames)
        count = max(1, schedule.round_frames // self._cost(length))
        rows = narrowing_starts(self._msm, count, self._cost(length), rng)
        self._start(schedule.aim, self._runs.origins(rows), length)

    def _cost(self, length: int) -> int:
        """A user's engine may give only whole pieces of its own length. The first run shows that."""
        first = self._runs.walks[0]
        piece = self._frames_of[first.number]
        return length if piece == first.length else -(-length // piece) * piece

    def _start(self, aim: str, starts: Sequence[tuple[int | None, int]], length: int) -> np.ndarray:
        first, number = len(self._journal.walks), len(self._journal.rounds) + 1
        walks = [Walk(first + k, number, aim, *start, length) for k, start in enumerate(starts)]
        self._journal.plan(walks)
        return np.concatenate(self._complete(walks))

    def _complete(self, walks: list[Walk]) -> list[np.ndarray]:
        """Run those that are not on disk, and collect all. Returns their frames."""
        done: dict[int, np.ndarray] = {}
        dropped = self._journal.dropped
        missing = [w for w in walks if w.number not in dropped and not self._files.path(w).exists()]
        while missing:
            numbers = {walk.number for walk in missing}
            done |= self._run([walk for walk in missing if walk.parent not in numbers])
            missing = [walk for walk in missing if walk.parent in numbers]
        for walk in walks:
            self._frames_of[walk.number] = walk.length
            if walk.number not in dropped:
                if walk.number not in done:
                    done[walk.number] = self._runs.read(walk)
                self._runs.add(walk, done[walk.number])
                self._frames_of[walk.number] = len(done[walk.number]) - 1
        return [done[walk.number] for walk in walks if walk.number in done] or [self._runs.frames[:0]]

    def _run(self, walks: list[Walk]) -> dict[int, np.ndarray]:
        every, done, failures = self._journal.walks, dict[int, np.ndarray](), dict[int, Failure]()
        so_far = dict(zip((walk.number for walk in walks), self._files.so_far(walks, every)))
        lengths = {walk.number: walk.length for walk in walks}
        for number, run in self._walkers.run(so_far, lengths, self._steering.seed):
            if isinstance(run, Failure):
                failures[number] = run
                faults = sum(not each.is_blow_up for each in failures.values())
                if faults >= max(_FEWEST_FAULTS, len(walks) / 2):
                    raise InputError(f"most walkers failed ({run.cause}). The same command tries them again")
                continue
            self._files.save(every[number], run)
            if len(run.frames) > lengths[number]:
                done[number] = self._runs.read(every[number], run)
        for number, failure in sorted(failures.items()):
            self._drop(every[number], failure.cause)
        is_hopeless = all(walk.number in self._journal.dropped for walk in every[-_HOPELESS:])
        if failures and len(every) > _WALKERS and is_hopeless:
            raise InputError(f"every walker blows up ({failure.cause}). Check the system and the temperature")
        return done

    def _drop(self, walk: Walk, cause: str) -> None:
        self._journal.drop(walk, cause)
        if (count := len(self._journal.dropped)) <= _NAMED_FAILURES:
            rest = " Further ones are only listed in journal.jsonl." * (count == _NAMED_FAILURES)
            warn(f"Run {walk.number} blew up, and was dropped: {cause.rstrip('.')}.{rest}")

    def _estimate(self) -> None:
        if not self._runs.walks:
            return
        data, seed = self._runs.data(), self._steering.seed
        with silenced():
            self._focus = self._steering.focus_of(data)
            prepared = PreparedData(data, seed, self._focus)
            self._features_of = prepared.features_of(restart_features(prepared))
        if len(data.frames) >= _FEWEST_TO_ESTIMATE:
            self._msm = RestartsMSM.learn(all_features(data, self._features_of), seed)

    def _summary(self) -> Round:
        last, msm, dt = self._journal.walks[-1], self._msm, self._files.interval or 1.0
        if msm is None or not msm.resolved:
            return Round(last.round, last.aim, self.spent * dt, 1, None, None, None)
        if msm.disconnected.any():
            return Round(last.round, last.aim, self.spent * dt, msm.resolved + 1, None, None, None)
        times = [dt * float(t) for t in (msm.timescales[0], *msm.slowest_range)]
        return Round(last.round, last.aim, self.spent * dt, msm.resolved + 1, *times)
