"""The verdict: the findings of all checks in one order, with a headline, advice and the figures."""

from dataclasses import asdict, dataclass, field

from ..._common.advice import advised, next_step
from ..._common.findings import Finding, Remedy, Severity, worded
from ..._common.json_data import Json, as_json
from ..._markov import mostly_events
from .checks import cautions_on, findings_on
from .examination import Examination


@dataclass
class Check:
    passed: bool | None  # None: a caution, or a check that could not be made
    text: str
    name: str = ""

    @classmethod
    def of(cls, finding: Finding, name: str) -> "Check":
        """Word a finding. This is not part of the public API."""
        return cls(None if finding.severity is Severity.NOTE else not finding.fails, str(finding), name)

    @property
    def mark(self) -> str:
        return {True: "pass", False: "fail", None: "note"}[self.passed]


@dataclass
class Verdict:
    """What a report opens with. `passed` is true if no check failed; each has `passed`, `text`
    and a `name`. `figures` are the report's numbers, as plain data in the model's unit of time.
    `next_step` is the one thing most worth doing. It is empty if there is none, or a failure has its own.
    """

    passed: bool
    headline: str
    checks: list[Check]
    figures: Json = field(default_factory=dict, repr=False)
    next_step: str = ""

    @property
    def worst_first(self) -> list[Check]:
        """The failures, then the notes, then the passes. This is not part of the public API."""
        return sorted(self.checks, key=lambda check: (False, None, True).index(check.passed))

    def to_dict(self) -> Json:
        """What `deepgenmsm report --json` prints."""
        checks = [{"name": check.name, "passed": check.passed, "text": check.text} for check in self.checks]
        opening = {"passed": self.passed, "headline": self.headline, "next_step": self.next_step}
        return opening | {"checks": checks, "figures": self.figures}

    def __str__(self) -> str:
        lines = [f"  {check.mark}: {check.text}" for check in self.worst_first]
        return "\n".join(filter(None, [self.headline, self.next_step, *lines]))


def verdict_on(found: Examination) -> Verdict:
    findings, cautions = findings_on(found), cautions_on(found)
    names = [finding.topic for finding in findings] + ["caution"] * len(cautions)
    events = mostly_events(found.kinetics.estimate)
    everything, origin = [*findings, *cautions], found.model.internals.record.origin
    lines = list(map(Check.of, advised(everything, origin, without_next_step=not events), names))
    passed = not any(finding.fails for finding in findings)
    headline = _headline(findings, [*cautions, *events], has_rates=found.kinetics.estimate.has_rates)
    advice = "".join(worded(events)) or next_step(everything, origin)
    return Verdict(passed, headline, lines, _figures(found), advice)


def _headline(findings: list[Finding], cautions: list[Finding], *, has_rates: bool) -> str:
    """A caution that asks for more data is, like a note, something that could not be told."""
    severities = {finding.severity for finding in findings}
    if Severity.FAIL in severities:
        return "Do not rely on this model yet."
    if Severity.NOTE in severities or any(Remedy.MORE_DATA in each.remedies for each in cautions):
        return "This model fails no check, but some could not be settled."
    if not has_rates:
        return "This model's populations pass every check. It has no rates."
    return "This model passes every check."


def _figures(found: Examination) -> Json:
    intervals, quality, explanation = found.intervals, found.quality, found.explanation.to_dict()
    info = found.model.info()
    ranged = ("timescales", "stationary_distribution", "transition_matrix", "passage_times")
    return as_json(
        {
            "n_states": found.model.n_states,
            "lag_time": found.kinetics.lag_time,
            "time_unit": intervals.time_unit,
            **{name: asdict(getattr(intervals, name)) for name in ranged},
            "physical_rates": info["physical_rates"],
            "weights": info["weights"],
            **{name: info[name] for name in info.keys() & {"refinement"}},
            "marks": found.kinetics.marks,
            "unknown_populations": found.kinetics.unknown_populations,
            "classical_timescales": found.classical and found.classical.plateau,
            "chapman_kolmogorov_excess": found.test and found.test.excess,
            "divergence": found.divergence,
            "molecules": quality
            and {name: dict(zip(("generated", "md"), both)) for name, both in quality.figures.items()},
            "motion": found.motion and asdict(found.motion),
            **{name: explanation[name] for name in ("parts", "states", "processes")},
            "binding": found.binding and found.binding.to_dict(),
            "pathways": [asdict(each) for each in found.pathways],
        }
    )
