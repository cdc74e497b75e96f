"""What differs between the kinds of data, as one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from .._common.errors import InputError
from .._common.findings import Finding
from .._continuity import discontinuities_of
from .._data import Focus, FrameSpec, FrameStore, LaggedPairs, SetAside, Trajectories, digest, slices
from .._hyperparameters.choices import Hyperparameters, SlowObjective
from .._io.sources import Inputs, Reading
from .._markov import (
    Estimate,
    FirstGuess,
    GammaNormaliser,
    Kinetics,
    Landings,
    RestartsMSM,
    bayesian_bootstrap,
    count_crossings,
    draw_pool,
    with_crossings,
)

if TYPE_CHECKING:
    from .._hyperparameters.prepared_data import PreparedData

_FEWEST_BLOCKS, _MOST_BLOCKS = 20, 200  # of a bootstrap
_FEWEST_PAIRS_PER_STATE = 10  # that don't overlap, for an estimate at another lag
_MOST_OF_A_STATE = 0.25  # that may be set aside

Estimated = tuple[Estimate, Landings]


class TrainedModel(Protocol):
    """What an estimator may use of a model. χ and γ are fixed by then, so a test can give their values."""

    lag: int  # in frames of the input
    focus: Focus

    @property
    def estimate(self) -> Estimate: ...

    @property
    def horizon(self) -> int | None:
        """How many lags apart the pairs of its objective lie at most. None for the paper's objectives."""

    @property
    def reversible(self) -> bool: ...

    def read(self, data: Inputs | None) -> Trajectories: ...

    def features_of(self, frames: np.ndarray) -> np.ndarray: ...

    def outputs(self, frames: FrameStore) -> FrameStore:
        """Return χ and, if there is one, the raw log γ: [N, 1 or 2, m]."""

    def memberships(self, frames: FrameStore) -> FrameStore: ...

    def landing_ratio(self, outputs: np.ndarray) -> np.ndarray:
        """Return qᵢ / ρ up to a factor."""


@dataclass(frozen=True)
class Settings:
    """How to make an estimate.

    Attributes:
        pool_size: how many real frames stand for the landing densities.
        set_aside: the frames that may not be among those.
        polish: whether to end with EM on all the pairs.
        is_shared: whether χ was made for several systems, so that this one may lack some states.
        has_given_states: whether χ was taught the user's labels, which may lack some numbers.
    """

    seed: int
    pool_size: int
    set_aside: SetAside | None = None
    polish: bool = False
    is_shared: bool = False
    has_given_states: bool = False

    @property
    def may_lack_states(self) -> bool:
        return self.is_shared or self.has_given_states


def independent_landings(
    estimate: Estimate, shares: Callable[[], Iterable[np.ndarray]], frames: FrameStore, settings: Settings
) -> Landings:
    """Draw a pool in which qᵢⱼ is the same for every i. `shares` gives it in chunks of weights [n, m]."""
    m, N = estimate.n_states, len(frames)
    total = np.sum([chunk.sum(0, np.float64) for chunk in shares()], 0) + 1e-300
    # To `draw_pool`, all states are reached as often, and a frame's membership is its share of one.
    landings = ((chunk / total, np.full(chunk.shape, N / m)) for chunk in shares())
    rng = np.random.default_rng(settings.seed)
    assert estimate.counts is not None
    numbers, pool = draw_pool(landings, N, np.full((m, m), 1 / m), estimate.counts, settings.pool_size, rng)
    if settings.set_aside is not None:
        numbers, pool = pool.without(numbers, settings.set_aside.holds(numbers), rng)
    return Landings(GammaNormaliser.neutral(np.zeros(m)), estimate.transition_matrix, pool, frames[numbers])


class Samples(NamedTuple):
    """Estimates that scatter as the model's own is uncertain. `observed` is that one, with its crossings."""

    observed: Estimate
    estimates: list[Estimate]


class Resampler(ABC):
    """Estimates K again with χ fixed: at any lag, and under any weights for the blocks of time."""

    def __init__(self, model: TrainedModel, data: Trajectories) -> None:
        self.model, self.data = model, data
        self.estimate = model.estimate
        self._fewest_pairs = _FEWEST_PAIRS_PER_STATE * self.estimate.n_states

    @property
    def observed(self) -> Estimate:
        """The model's estimate, with its crossings."""
        return self.estimate

    @abstractmethod
    def supports(self, lag: int) -> bool:
        """Return whether there are enough pairs at this lag."""

    @abstractmethod
    def block_weights(self, longest_lag: int, samples: int, seed: int) -> np.ndarray:
        """Return a `bayesian_bootstrap` over blocks that are long enough for this lag."""

    @staticmethod
    def _bootstrap(blocks: float, samples: int, seed: int) -> np.ndarray:
        return bayesian_bootstrap(int(np.clip(blocks, _FEWEST_BLOCKS, _MOST_BLOCKS)), samples, seed)

    @abstractmethod
    def estimates(self, lag: int, block_weights: np.ndarray) -> list[Estimate]:
        """Return the estimate at `lag` for each row of weights."""


class KineticsEstimator(ABC):
    """All that a fit, a model and a report do differently for one kind of data. It keeps no state.

    Attributes:
        kind: its name in a model's file.
        result: the class of its estimates.
        runs: what such runs are called, in a message.
        in_methods: how K, π and their intervals are estimated, as a manuscript says it.
        learns_from_pairs: whether the pairs are those of undisturbed dynamics, so that χ and γ learn from
            them, and a classical MSM can check them.
    """

    kind: ClassVar[str]
    result: ClassVar[type[Estimate]]
    runs: ClassVar[str]
    in_methods: ClassVar[str]
    learns_from_pairs: ClassVar[bool] = True
    _UNSUITED: ClassVar[str]  # if not, what can't go with an option that trains on the pairs, and why
    _FAINT = 0.5  # the weight in a state that may come from the tails of χ alone

    @abstractmethod
    def suits(self, data: Trajectories, adaptive: bool | None) -> bool:
        """Return whether the runs are of this kind. `adaptive` is the option of `fit`."""

    def require_pairs(self, option: str) -> None:
        """Refuse an option that trains on the pairs, unless they show the true dynamics."""
        if not self.learns_from_pairs:
            raise InputError(f"{option} doesn't go with {self._UNSUITED}")

    def prepare(self, prepared: "PreparedData", features: str, lag: int | None) -> Trajectories:
        """Return the runs to fit, with whatever has to be estimated from their features first."""
        return prepared.data

    @abstractmethod
    def choose(
        self, prepared: "PreparedData", features: str, lag: int | None, n_states: int | None
    ) -> Hyperparameters:
        """Choose the features if they are "auto", and the lag and the number of states if they are None."""

    def features_to_try(self, prepared: "PreparedData", features: str) -> list[str]:
        """Return those on which χ may be taught the user's labels, simplest first."""
        if features != "auto":
            return [features]
        is_all_ligand = prepared.focus.ligand is not None and prepared.focus.atoms is None
        return [*prepared.candidates, *["both"] * is_all_ligand]

    def choose_for_states(
        self, prepared: "PreparedData", features: str, lag: int | None, states: np.ndarray, n_states: int
    ) -> Hyperparameters:
        """Choose the lag if it is None, given the state of every frame."""
        return self.choose(prepared, features, lag, n_states)

    def with_timed_lag(self, pooled: "PreparedData", chosen: Hyperparameters) -> Hyperparameters:
        """Return the choices for several systems, with the lag that the plain ones' timescales ask for."""
        return chosen

    def for_system(
        self, system: "PreparedData", shared: Hyperparameters, horizon: int
    ) -> tuple[Hyperparameters, SlowObjective | None]:
        """Return the choices and the objective of one of several systems, given those that all share."""
        return shared, SlowObjective(horizon, 0.0)

    @abstractmethod
    def first_guess(
        self, prepared: "PreparedData", chosen: Hyperparameters, *, soft: bool = False
    ) -> FirstGuess:
        """Return the states that χ is taught first. If `soft`, a microstate may be partly in several."""

    def set_aside(self, data: Trajectories, validation: LaggedPairs, chi: FrameStore) -> SetAside | None:
        """Keep the validation blocks from the landing density, except those that would rob a rare state."""

        def weight(start: int, stop: int) -> np.ndarray:
            held = slices(max(start, chi.own_range.start), min(stop, chi.own_range.stop), chi.chunk_frames)
            parts = (self._state_weights(chi, data, frames) for frames in held)
            return chi.workers.sum(sum(parts, np.zeros(chi.shape)))

        allowance, stretches = _MOST_OF_A_STATE * weight(0, len(chi)), []
        for start, stop in validation.covered():
            if (taken := weight(start, stop)).any() and (taken <= allowance + self._FAINT).all():
                allowance -= taken
                stretches.append([start, stop])
        return SetAside(stretches, digest(data)) if stretches else None

    def _state_weights(self, chi: FrameStore, data: Trajectories, frames: slice) -> np.ndarray:
        return chi.own_at(frames).sum(0, dtype=np.float64)

    def estimate(self, model: TrainedModel, data: Trajectories, settings: Settings) -> Estimated:
        """Estimate K, π and the landing densities from whole runs."""
        estimate, landings = self._estimate(model, data, settings)
        return replace(estimate, kind=self.kind, has_given_states=settings.has_given_states), landings

    @abstractmethod
    def _estimate(self, model: TrainedModel, data: Trajectories, settings: Settings) -> Estimated: ...

    @abstractmethod
    def review(self, model: TrainedModel, data: Trajectories, kinetics: Kinetics) -> list[Finding]:
        """Return what a fit warns of in its new estimate."""

    @abstractmethod
    def read(
        self, estimate: Estimate, spec: FrameSpec, data: Inputs | None, reading: Reading
    ) -> Trajectories:
        """Read input for a fitted model, with any weights that it knows."""

    def weighed(self, model: TrainedModel, data: Trajectories) -> Trajectories:
        """Do for runs that a fitted model has read what `prepare` did for its own."""
        return data

    def require_suitable(self, data: Trajectories) -> None:  # noqa: B027
        """Refuse runs that lack what the model needs to be held against them."""

    def observe(self, model: TrainedModel, data: Trajectories) -> Estimate:
        """Return the model's estimate with the crossings in `data`. If it saw no runs, they judge π too."""
        estimate, chi = model.estimate, self.states_along(model, data)
        if not estimate.discontinuities:
            estimate = estimate.with_findings("continuity", discontinuities_of(data))
        if estimate.transitions is None:
            return with_crossings(estimate, chi, data, model.lag)
        return replace(estimate, crossings=count_crossings(estimate, chi, data, model.lag))

    def states_along(self, model: TrainedModel, data: Trajectories) -> FrameStore:
        """Return the chance of each state at each frame, given all that the runs show."""
        return self.states_from(model.memberships(data.frames), model.estimate, data, model.lag)

    def states_from(self, chi: FrameStore, estimate: Estimate, data: Trajectories, lag: int) -> FrameStore:
        """Return `states_along`, from the memberships of single frames."""
        return chi

    def assignments(self, chi: np.ndarray) -> np.ndarray:
        """Return how much each frame counts for each state, given its memberships."""
        return chi

    def mean_assignments(self, estimate: Estimate) -> np.ndarray:
        """Return [m, m], of which row j is the mean of the `assignments` of the frames drawn for state j."""
        return np.eye(estimate.n_states)

    @abstractmethod
    def frame_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        """Return the stationary density Σᵢ πᵢ qᵢ, as weights [N] on the frames."""

    @abstractmethod
    def landing_weights(self, model: TrainedModel, data: Trajectories) -> np.ndarray:
        """Return [N, m], of which column i is qᵢ, as weights on the frames."""

    def shows_rates(self, estimate: Estimate, data: Trajectories) -> bool:
        """Return whether there is a `resampler` for these runs."""
        return True

    def clock(self, dt: float, time_unit: str) -> tuple[float, str, str] | None:
        """Return the time step, its unit and a caution, for a plot of the states along such runs, if any."""
        return dt, time_unit, ""

    def restarts_msm(
        self, model: TrainedModel, data: Trajectories, width: int, rng: np.random.Generator
    ) -> RestartsMSM | None:
        """Return an MSM on the model's `width` features, if such runs show where new ones should start."""
        return None

    @abstractmethod
    def resampler(self, model: TrainedModel, data: Inputs | None) -> Resampler: ...

    @abstractmethod
    def samples(self, model: TrainedModel, data: Inputs | None, count: int, seed: int) -> Samples:
        """Draw about `count` estimates at the model's lag, for confidence intervals."""

    @abstractmethod
    def checks(self, model: TrainedModel, data: Trajectories, observed: Estimate) -> list[Finding]:
        """Return what the verdict says of this kind of data alone. `observed` is from `observe`."""
