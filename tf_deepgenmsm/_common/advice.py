"""What to do about findings. Each remedy is worded here, once, and to suit the input."""

from collections.abc import Sequence
from dataclasses import replace
from enum import Enum

from .findings import Finding, Remedy
from .wording import EXPLORE_MORE, SIMULATE_MORE

_TO_TRY = {
    Remedy.DEFAULT_METHOD: "a new fit with the default method",
    Remedy.FEWER_STATES: "fewer states",
    Remedy.MORE_STATES: "more states",
    Remedy.LONGER_LAG: "a longer lag",
    Remedy.BETTER_FEATURES: "more informative features",
    Remedy.MORE_EFFORT: "more --effort",
}
_OPPOSITES = (Remedy.FEWER_STATES, Remedy.MORE_STATES)


class Origin(Enum):
    """Where the runs came from. The value says how to get more of them."""

    ANY = "Add more runs, or longer ones."
    SIMULATION = SIMULATE_MORE
    EXPLORATION = EXPLORE_MORE

    @classmethod
    def of(cls, *, is_molecule: bool, is_explored: bool) -> "Origin":
        if is_explored:
            return cls.EXPLORATION
        return cls.SIMULATION if is_molecule else cls.ANY


def next_step(findings: Sequence[Finding], origin: Origin) -> str:
    """Return the one thing most worth doing, and what to try after it; or an empty string."""
    remedies = _of_next_step(_remedies(findings))
    otherwise = f" If that is not enough, try {_options(remedies[1:])}." if remedies[1:] else ""
    return _in_words(remedies[:1], origin) + otherwise


def advised(
    findings: Sequence[Finding], origin: Origin = Origin.ANY, *, without_next_step: bool = False
) -> list[Finding]:
    """Return the findings with each remedy worded after the first that names it."""
    untold = _remedies(findings)
    if without_next_step:
        untold = [remedy for remedy in untold if remedy not in _of_next_step(untold)]
    told = []
    for finding in findings:
        words = _in_words([remedy for remedy in untold if remedy in finding.remedies], origin)
        untold = [remedy for remedy in untold if remedy not in finding.remedies]
        told.append(replace(finding, template=f"{finding.template} {words}".rstrip()))
    return told


def _remedies(findings: Sequence[Finding]) -> list[Remedy]:
    """Return those worth trying, best first: the remedies of failures, and then those of notes.

    A failure that names none, such as a bias that was not undone, says itself what to do. Until that is done,
    nothing else is worth trying.
    """
    failures = [finding for finding in findings if finding.fails]
    if not all(failure.remedies for failure in failures):
        return []
    ranked = list(dict.fromkeys([*_named_by(failures), *_named_by(findings)]))
    overruled = [remedy for remedy in ranked if remedy in _OPPOSITES][1:]
    return [remedy for remedy in ranked if remedy not in overruled]


def _of_next_step(ranked: list[Remedy]) -> list[Remedy]:
    """Changes to the fit are alternatives, so they are told together and in order. More data stand alone."""
    return ranked[:1] if Remedy.MORE_DATA in ranked[:1] else [each for each in ranked if each in _TO_TRY]


def _named_by(findings: Sequence[Finding]) -> list[Remedy]:
    return [remedy for remedy in Remedy if any(remedy in finding.remedies for finding in findings)]


def _in_words(remedies: list[Remedy], origin: Origin) -> str:
    sentences = [origin.value] if Remedy.MORE_DATA in remedies else []
    if options := _options(remedies):
        sentences.append(f"Try {options}.")
    return " ".join(sentences)


def _options(remedies: list[Remedy]) -> str:
    return ", or ".join(_TO_TRY[remedy] for remedy in remedies if remedy in _TO_TRY)
