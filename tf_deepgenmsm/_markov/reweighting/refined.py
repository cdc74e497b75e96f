"""The result for runs whose weights were corrected by experiment."""

from dataclasses import asdict, dataclass, field
from typing import ClassVar, Self

import numpy as np

from ..._common.findings import Finding, Remedy, Severity, worded
from ..._common.json_data import Json, as_json
from ..estimate import Crossings, Estimate
from ..intervals import Interval, percentile_interval
from ..matrices import with_scaled_jumps, without_states
from ..reversible import reversible_with
from .estimate import ReweightedEstimate

_SAMPLES = 2000


@dataclass(frozen=True)
class Refinement:
    """What the measurements did to the weights. It is plain data, for a model's file.

    Attributes:
        strength: θ. None if the weights were left as they were.
        relative_entropy: of the new weights to the old, in nats.
        measurements: each one's `name`, `value`, `error`, whether it was `fitted`, and the prediction
            `before` and `after`.
        before: the populations of the states.
    """

    strength: float | None
    relative_entropy: float
    measurements: list[Json] = field(repr=False)
    before: list[float]


def rebalanced(
    prior: Estimate, before: np.ndarray, pi: np.ndarray, speeds: np.ndarray | float = 1
) -> np.ndarray:
    """Return the likeliest K in detailed balance with π, given the `prior`'s flux when π was `before`.

    `speeds` [m, m] multiply that flux first.
    """
    is_empty = pi < 1e-25
    flux = before[:, None] * prior.transition_matrix * np.outer(~is_empty, ~is_empty)
    return without_states(reversible_with(pi, with_scaled_jumps(flux, speeds)), is_empty, pi)


@dataclass(frozen=True, eq=False, kw_only=True)
class RefinedEstimate(ReweightedEstimate):
    """`prior` is the estimate from the runs alone."""

    prior: Estimate
    refinement: Refinement
    kind: str = "refined"

    is_refined: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.crossings is not None:
            object.__setattr__(self, "crossings", tuple(map(self._as_seen, self.crossings)))

    def _as_seen(self, counted: Crossings) -> Crossings:
        """Drop the crossings along a way that the runs never took, and that only detailed balance gave K.

        That way makes the process quicker, so that frames which only touched a state would count as a stay.
        """
        source, target, reachable = counted.source, counted.target, self.prior.reachable
        forward = counted.forward if reachable[np.ix_(source, target)].any() else 0
        backward = counted.backward if reachable[np.ix_(target, source)].any() else 0
        runs = min(counted.runs, forward + backward)
        if backward and not forward:
            return Crossings(target, source, backward, 0, runs)
        return Crossings(source, target, forward, backward, runs)

    @property
    def unrefined(self) -> Estimate:
        return self.prior

    @property
    def refinement_findings(self) -> list[Finding]:
        return [*self.findings_on("refinement"), *self._on_states()]

    @property
    def weight_findings(self) -> list[Finding]:
        earlier = self.prior.weight_findings if isinstance(self.prior, ReweightedEstimate) else []
        return [*earlier, *self._cautions]

    @property
    def bias_findings(self) -> list[Finding]:
        return [*self.prior.with_biases(self.biases).bias_findings, *self._cautions]

    @property
    def _cautions(self) -> list[Finding]:
        return [each for each in self.findings_on("refinement") if each.severity != Severity.PASS]

    @property
    def event_findings(self) -> list[Finding]:
        template = (
            "The constants are counted from the runs' bindings and unbindings, which no refinement changes. "
            "Take them from the unrefined model."
        )
        return [Finding.note("binding.refined", template)]

    @property
    def connection_findings(self) -> list[Finding]:
        kept = self.prior.findings_on("connection")
        if self.prior.is_reweighted or self.prior.is_joined:
            return kept
        template = (
            "The runs don't join all states both ways, so the share of {states:states} stays unknown: the "
            "refinement started from a guess at it. Any rate of a way back rests on that guess too."
        )
        severity = self.prior.connection_findings[0].severity
        figures = {"states": self.prior.unknown_populations}
        return [Finding("connection.refined", severity, template, figures, (Remedy.MORE_DATA,)), *kept]

    @property
    def unbounded_populations(self) -> list[int]:
        return self.prior.unbounded_populations

    def mark(self, seen: Crossings) -> str:
        return self.prior.mark(seen)

    def _drawn_matrix(self, pi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each barrier moves with one of its two states, or in between.

        No average tells whether one well was too deep or the other too shallow, and the rates differ by that.
        """
        before = np.array(self.refinement.before)
        gains = np.log(np.maximum(pi, 1e-30) / before)
        towards = rng.beta(0.5, 0.5, (len(pi), len(pi)))
        barriers = np.triu(towards * gains[:, None] + (1 - towards) * gains, 1)
        in_estimate = np.log(2) - np.logaddexp(-gains[:, None], -gains)
        speeds = np.exp(barriers + barriers.T - in_estimate) * self.reweighting.count_errors(rng)
        return rebalanced(self.prior, before, pi, speeds)

    @property
    def _populations(self) -> Interval:
        samples = self.reweighting.population_samples(_SAMPLES, np.random.default_rng(0))
        found = percentile_interval(self.stationary_distribution, list(samples), 0.95)
        found.low[self.unknown_populations] = 0
        found.high[self.unknown_populations] = 1
        return found

    def _on_states(self) -> list[Finding]:
        before, after = np.array(self.refinement.before), self._populations
        gained = np.flatnonzero(before < after.low).tolist()
        lost = np.flatnonzero(before > after.high).tolist()
        clauses = ["{gained:states} gained"] * bool(gained) + ["{lost:states} lost"] * bool(lost)
        template = "The refinement moved {moved:percent} of the population between states"
        if clauses:
            template += f": {', and '.join(clauses)} beyond the uncertainty."
        else:
            template += ", which is within the uncertainty of each."
        moved = float(np.abs(after.estimate - before).sum() / 2)
        return [Finding.passed("refinement.states", template, moved=moved, gained=gained, lost=lost)]

    @property
    def summaries(self) -> dict[str, str]:
        told = [each for each in self.findings if each.code in ("refinement.agreement", "refinement.frames")]
        return self.prior.summaries | {"refinement": " ".join(["Refined by experiment:", *worded(told)])}

    def described(self, lag_time: float) -> Json:
        findings, after = self.refinement_findings, self._populations
        marks = {Severity.PASS: True, Severity.NOTE: None, Severity.FAIL: False}
        refinement = asdict(self.refinement) | {
            "passed": not any(each.fails for each in findings),
            "checks": [
                {"name": each.code, "passed": marks[each.severity], "text": str(each)} for each in findings
            ],
            "effective_frames": self.reweighting.effective_frames,
            "after": asdict(after),
            "timescales_before": self.prior.timescales(lag_time),
        }
        return super().described(lag_time) | {"refinement": as_json(refinement)}

    def to_dict(self) -> Json:
        prior = self.prior.to_dict(), self.prior.transition_matrix, self.prior.counts
        return super().to_dict() | {"prior": as_json(prior), "refinement": vars(self.refinement)}

    @classmethod
    def from_dict(cls, saved: Json, K: np.ndarray, counts: np.ndarray) -> Self:
        evidence, *arrays = saved["prior"]
        kind = ReweightedEstimate if "reweighting" in evidence else Estimate
        prior = kind.from_dict(evidence, *map(np.array, arrays))
        refinement = Refinement(**saved["refinement"])
        return super().from_dict(saved | {"prior": prior, "refinement": refinement}, K, counts)
