"""What each round is for, and how long its runs are. Times count frames."""

from dataclasses import dataclass

from ..._markov import USUAL_LAG, AdaptiveMSM

SEARCH, NARROW = "search", "narrow"
_FIRST_SEARCH = 0.2  # of the budget
_QUIET = 30_000  # frames of search, after which it may end once its latter half found nothing
_SEARCH_IF_EASY, _SEARCH_IF_HARD = 0.7, 0.1  # of all the MD
_EASY = 20  # round trips of the slowest process, that plain MD would make within the budget
_ROUNDS, _LEAST_ROUND, _FIRST_ROUND = 20, 5000, 100
_SEARCH_LAGS, _NARROW_LAGS = 2, 6  # in a run
_MOST_SEARCH_RUNS, _MOST_NARROW_RUNS = 50_000, 20_000  # that the whole budget would make; each is a file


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
    msm: AdaptiveMSM | None

    @property
    def has_searched_enough(self) -> bool:
        return self.searched >= min(_FIRST_SEARCH * self.budget, max(_QUIET, 2 * self.discovered))

    @property
    def aim(self) -> str:
        """If all that is known so far is easy to sample, a slower state is the likelier gain."""
        if self.msm is None or not self.msm.resolved or not self.has_searched_enough:
            return SEARCH
        is_easy = self.nears_goal or _EASY * self.msm.round_trip < self.budget
        return (
            SEARCH
            if self.searched < (_SEARCH_IF_EASY if is_easy else _SEARCH_IF_HARD) * self.spent
            else NARROW
        )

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
        if (
            self.msm is None
            or not self.msm.resolved
            or self.msm.unjoined.any()
            or not self.has_searched_enough
        ):
            return False
        (low, high), slowest = self.msm.slowest_range, self.msm.timescales[0]
        return bool(low >= (1 - precision) * slowest and high <= (1 + precision) * slowest)
