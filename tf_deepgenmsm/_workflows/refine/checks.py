"""The verdict on a refinement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from ..._common.findings import Finding
from ..._common.json_data import Json
from ..._experiment import MaxEntropySolution, Measurements
from ..._io.sources import listing
from ..._markov import LEVEL, Estimate, check_worth

_FAR = 3  # errors, in the root mean square: so far off, a correction that was cut short is none
_STRETCHES = 20
_NAMED = 5
_RATES = Finding.note(
    "refinement.rates",
    "The measurements say nothing of rates. K keeps the runs' jumps, in detailed balance with the new "
    "populations, as if each barrier had moved partway with its two states. The timescales' intervals allow "
    "it to move with either. The tests of the dynamics are of the unrefined model.",
)


@dataclass(frozen=True, eq=False)
class Predictions:
    """What was predicted `before` and `after`, and the `least` and the `most` in any frame."""

    measured: Measurements
    before: np.ndarray
    after: np.ndarray
    least: np.ndarray
    most: np.ndarray

    def in_errors(self, predicted: np.ndarray) -> np.ndarray:
        return (predicted - self.measured.values) / self.measured.errors

    @property
    def figures(self) -> Json:
        before, after = (float(np.sum(self.in_errors(each) ** 2)) for each in (self.before, self.after))
        return {"count": len(self.before), "before": before, "after": after}

    def rows(self, *, fitted: bool) -> Iterator[Json]:
        numbers = np.array([self.measured.values, self.measured.errors, self.before, self.after])
        for name, row in zip(self.measured.names, numbers.T.tolist()):
            yield {"name": name, "fitted": fitted, **dict(zip(("value", "error", "before", "after"), row))}


def refinement_findings(
    solution: MaxEntropySolution,
    predictions: list[Predictions],
    prior: Estimate,
    *,
    is_given: bool,
    is_limited: bool,
) -> Iterator[Finding]:
    """`predictions` are of the fitted measurements, and then of any that check them."""
    fitted, *checked = predictions
    yield from _on_reach(predictions)
    yield _on_agreement(fitted, solution.strength, is_given=is_given, is_limited=is_limited)
    yield _on_frames(solution, fitted, is_limited=is_limited)
    if checked:
        yield _on_check(checked[0])
    else:
        template = "Nothing tests the correction. Keep some measurements back, and give them with --check."
        yield Finding.note("refinement.check", template)
    if prior.has_rates:
        yield _RATES


def _on_reach(predictions: list[Predictions]) -> Iterator[Finding]:
    names = [
        name for each in predictions for name in each.measured.out_of_reach(each.least, each.most, LEVEL)
    ]
    if names:
        template = (
            "No frame reaches what was measured for {names}, so no weights can match it. Check the numbering "
            "and the units: our distances are in nm. If those are right, the runs lack a state."
        )
        yield Finding.failed("refinement.reach", template, names=listing(names, _NAMED))


def _on_agreement(fitted: Predictions, strength: float, *, is_given: bool, is_limited: bool) -> Finding:
    figures = fitted.figures
    if math.isinf(strength):
        template = (
            "χ² of the {count:,} fitted is {after:number}. No change would predict them better, so none was "
            "made."
        )
    else:
        how = "as given" if is_given else "by cross-validation"
        how += ", as far as the frames allow" * is_limited
        template = (
            "χ² of the {count:,} fitted went from {before:number} to {after:number}, with a strength of "
            f"{{strength:number}}, {how}."
        )
        figures["strength"] = strength
    if chdtrc(figures["count"], figures["after"]) >= LEVEL:
        return Finding.passed("refinement.agreement", template, **figures)
    template += (
        " That is more than their errors explain, so the ensemble is still off, or they are too small."
    )
    return Finding.note("refinement.agreement", template, **figures)


def _on_frames(solution: MaxEntropySolution, fitted: Predictions, *, is_limited: bool) -> Finding:
    code, worth = "refinement.frames", "The weights are worth {effective:,.0f} of the {frames:,} frames."
    figures = {"effective": solution.effective_frames, "frames": len(solution.logs)}
    remedy = " Check that the errors include that of computing each observable. If so, simulate more."
    if check_worth(solution.effective_frames):
        return Finding.failed(code, f"{worth} That is too few for an ensemble.{remedy}", **figures)
    if is_limited and fitted.figures["after"] > _FAR**2 * fitted.figures["count"]:
        return Finding.failed(
            code, f"{worth} Any that agree with the measurements are worth too few.{remedy}", **figures
        )
    heaviest = max(part.sum() for part in np.array_split(np.exp(solution.logs), _STRETCHES))
    if heaviest > 0.5:
        template = worth + " But a twentieth of the time holds {share:percent} of them, perhaps in one visit."
        return Finding.note(code, template, share=float(heaviest), **figures)
    return Finding.passed(code, worth, **figures)


def _on_check(checked: Predictions) -> Finding:
    """The errors of measurement alone give the change in χ² a standard deviation of twice the change in z."""
    code, figures = "refinement.check", checked.figures
    template = "χ² of the {count:,} kept back as a check went from {before:number} to {after:number}."
    noise = 2 * np.linalg.norm(checked.in_errors(checked.after) - checked.in_errors(checked.before))
    rise = figures["after"] - figures["before"]
    if rise > ndtri(1 - LEVEL) * noise:
        template += " So the correction is no true one: look for a wrong value or error, or raise --strength."
        return Finding.failed(code, template, **figures)
    if rise > 0:
        return Finding.note(code, template + " Their errors could explain that rise.", **figures)
    return Finding.passed(code, template, **figures)
