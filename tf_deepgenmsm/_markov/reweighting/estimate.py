"""The result for frames that have weights, whose π does not rest on its jumps."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import softmax

from ..._common.findings import Finding, worded
from ..._common.json_data import Json
from ..estimate import Crossings, Estimate
from ..matrices import with_scaled_jumps
from ..reversible import reversible_with

Matrix = list[list[float]]
_NO_WEIGHT = 1e-25
_SAMPLES_HAVE_NO_RATES = Finding.note(
    "kinetics.no_rates",
    "Independent samples show no dynamics, so the model has no rates, lifetimes or passage times.",
)
_BIASED_RUNS_HAVE_NO_RATES = Finding.note(
    "kinetics.no_rates",
    "Biased runs show no true dynamics, so the model has no rates, lifetimes or passage times, and its "
    "frames are independent draws from equilibrium. For rates, fit again with unbiased runs as --plain.",
)


def why_no_rates(estimate: Estimate) -> Finding:
    return _SAMPLES_HAVE_NO_RATES if estimate.is_of_samples else _BIASED_RUNS_HAVE_NO_RATES


@dataclass(frozen=True)
class Reweighting:
    """The equilibrium that the weights give, and what plain runs add. It is plain data, for a model's file.

    Attributes:
        formula, temperature, energy_unit: as in `Weights`.
        frames, effective_frames: how many have a weight, and how many of equal weight they are worth.
        populations: π. `unknown` are the states whose share the runs can't give.
        covariance, degrees, so_far: as in `Populations`. Empty if the frames' order in time is unknown.
        jumps: [m, m], the pairs of the plain runs at the model's lag, or as many as would be as precise.
            None if there are no rates.
        shift: that lag, in kept frames.
        remembered: the `runs` of `RememberedWeights`.
        seed: that of the MSM which gave the weights, if one did.
    """

    formula: str
    temperature: float | None
    frames: int
    effective_frames: float
    populations: list[float]
    unknown: list[int] = field(default_factory=list)
    covariance: Matrix = field(default_factory=list)
    degrees: int = 0
    so_far: Matrix = field(default_factory=list)
    jumps: Matrix | None = None
    shift: int = 1
    energy_unit: str | None = None
    remembered: dict[str, str] = field(default_factory=dict, repr=False)
    seed: int | None = None

    @property
    def weightless(self) -> list[int]:
        """The states in which no frame has a weight."""
        return [state for state, share in enumerate(self.populations) if share < _NO_WEIGHT]

    @property
    def summary(self) -> Finding:
        worth = "The {frames:,} weighted frames are worth {effective:rough} of equal weight."
        figures = {"formula": self.formula, "frames": self.frames, "effective": self.effective_frames}
        return Finding.note("weights.summary", "{formula} " + worth if self.formula else worth, **figures)

    @property
    def events(self) -> np.ndarray:
        """How often the plain runs passed between each two states, either way: [m, m]."""
        jumps = np.zeros((len(self.populations),) * 2) if self.jumps is None else np.array(self.jumps)
        return (jumps + jumps.T) * (1 - np.eye(len(jumps))) / self.shift

    def population_samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw π [count, m]. Its logarithm has Student's distribution, as its errors come from few blocks."""
        mean = np.zeros(len(self.populations))
        errors = rng.multivariate_normal(mean, self.covariance, count, check_valid="ignore", method="eigh")
        errors *= np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        return softmax(np.log(self.populations) + np.clip(errors, -30, 30), 1)

    def count_errors(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a factor for each flux [m, m]. One that was seen n times has the error of a Poisson count."""
        events = np.triu(self.events)
        drawn = rng.gamma(events + np.minimum(events, 1) / 2)
        factors = np.where(events > 0, drawn / np.maximum(events, 1e-9), 0)
        return factors + factors.T


@dataclass(frozen=True, eq=False, kw_only=True)
class ReweightedEstimate(Estimate):
    """K obeys detailed balance with the weights' π, so a jump need have been seen only one way."""

    reweighting: Reweighting
    kind: str = "reweighted"

    is_reweighted: ClassVar[bool] = True
    rests_on: ClassVar[str] = "frames"

    def with_chain(self, K: np.ndarray, pi: np.ndarray) -> Self:
        record = replace(self.reweighting, populations=pi.tolist())
        return replace(self, transition_matrix=K, reweighting=record)

    def sample(self, pi: np.ndarray, rng: np.random.Generator) -> Self:
        """Draw an estimate for a sample of π."""
        return self.with_chain(self._drawn_matrix(pi, rng) if self.has_rates else self.transition_matrix, pi)

    def _drawn_matrix(self, pi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        record = self.reweighting
        return reversible_with(pi, with_scaled_jumps(np.array(record.jumps), record.count_errors(rng)))

    @property
    def has_rates(self) -> bool:
        return self.reweighting.jumps is not None

    @property
    def weight_findings(self) -> list[Finding]:
        """What is wrong with the weights, and then what could not be settled."""
        return sorted(self.findings_on("weights"), key=lambda finding: not finding.fails)

    @property
    def bias_findings(self) -> list[Finding]:
        return self.weight_findings + ([] if self.has_rates else [why_no_rates(self)])

    @property
    def event_findings(self) -> list[Finding]:
        template = (
            "The constants are counted from bindings and unbindings, which biased or restarted runs don't "
            "show truly. For the reweighted population of each pose's states, see deepgenmsm info."
        )
        return [Finding.note("binding.reweighted", template)]

    @cached_property
    def stationary_distribution(self) -> np.ndarray:
        return np.array(self.reweighting.populations)

    @property
    def shares(self) -> np.ndarray:
        return self.stationary_distribution

    @cached_property
    def unknown_populations(self) -> list[int]:
        return list(self.reweighting.unknown)

    @property
    def unbounded_populations(self) -> list[int]:
        return self.unknown_populations

    @cached_property
    def _support(self) -> np.ndarray:
        return self.transition_matrix > 0

    def _passages(self) -> np.ndarray:
        return np.ones((self.n_states, self.n_states))  # detailed balance supplies every way back

    @property
    def effective_counts(self) -> np.ndarray:
        """As many pairs at equilibrium as would show every jump at least as often as it was seen."""
        flux = self.shares[:, None] * self.transition_matrix
        return self.shares * np.max(self.seen_jumps / np.maximum(flux, 1e-100) * (flux > 0), initial=1.0)

    @property
    def seen_jumps(self) -> np.ndarray:
        if self.has_rates:
            return self.reweighting.events * (self.pairs_per_crossing or 1)
        passages = np.zeros_like(self.transition_matrix) if self.transitions is None else self.transitions
        return (passages + passages.T) * (1 - np.eye(self.n_states))

    def mark(self, seen: Crossings) -> str:
        return {0: "never seen", 1: "seen once"}.get(seen.forward + seen.backward, "")

    @property
    def connection_findings(self) -> list[Finding]:
        return []  # those on the weights say why populations are unknown, and which rates are missing

    def to_dict(self) -> Json:
        return super().to_dict() | {"reweighting": vars(self.reweighting)}

    @classmethod
    def from_dict(cls, saved: Json, K: np.ndarray, counts: np.ndarray) -> Self:
        return super().from_dict(saved | {"reweighting": Reweighting(**saved["reweighting"])}, K, counts)

    @property
    def temperature(self) -> float | None:
        return self.reweighting.temperature

    @property
    def populations_so_far(self) -> Matrix:
        return self.reweighting.so_far

    def described(self, lag_time: float) -> Json:
        record = self.reweighting
        shown = ("formula", "temperature", "frames", "effective_frames")
        weights = {name: getattr(record, name) for name in shown} | {
            "problems": worded(finding for finding in self.weight_findings if finding.fails),
            "plain_crossings": record.events.tolist() if self.has_rates else None,
        }
        return {"weights": weights}

    @property
    def summaries(self) -> dict[str, str]:
        return {"weights": str(self.reweighting.summary)}
