"""The verdict's checks. Each is a function that yields findings, whose topic is the check's name."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._common.findings import Finding, Remedy, merged
from ..._continuity import is_memoryless, suspected_jumps_in
from ..._data import digest
from ..._hyperparameters.choices import GROWTH_MARGIN, SHORTEST_RESOLVED, has_levelled_off
from ..._markov import why_no_rates
from ..._models.deep_gen_msm import DeepGenMSM
from ...analysis import Motion
from ...analysis._assumptions import most_specific
from ...analysis._binding import FEW_EVENTS
from ...analysis._motion import CORRELATION_MARGIN, STEP_MARGIN
from .defects import defects
from .examination import Examination

_REACH = 3  # times the longest lag that the fit looked at: so far the slowest timescale must not grow
_WIDE = 3.0  # upper over lower end of its interval
_DIVERGENCE = 0.02
_BAD_FRAMES = 0.05
_FEWEST_HELD_OUT = 100
_TOPICS = (  # in the order of the verdict
    *("refinement", "bias", "weights", "continuity", "labels"),
    *("stationarity", "runs", "classical", "correlations"),
    *("chapman_kolmogorov", "lag", "sampling", "distribution"),
    *("choices", "crossings", "memory", "connection", "binding", "molecules", "generator", "motion"),
)


def findings_on(found: Examination) -> list[Finding]:
    """Make every check that applies."""
    checks = [*_CHECKS, *(_CHECKS_OF_RATES if found.kinetics.estimate.has_rates else ())]
    findings = most_specific((finding for check in checks for finding in check(found)), found.data)
    return sorted(
        findings, key=lambda each: _TOPICS.index(each.topic) if each.topic in _TOPICS else len(_TOPICS)
    )


def cautions_on(found: Examination) -> list[Finding]:
    """Say what limits the use of the model, but neither fails a check nor leaves one open."""
    estimate = found.kinetics.estimate
    limits = _on_memory(found) if estimate.has_rates else [why_no_rates(estimate)]
    return merged([*_on_kinetics(found), *found.cautions, *limits, *_on_search(found)])


def _on_kinetics(found: Examination) -> list[Finding]:
    """The line on the slowest timescale has its mark, so only those of other processes need a caution."""
    told = [] if any(found.kinetics.marks[1:]) else found.kinetics.rarely_seen
    return [caution for caution in found.kinetics.cautions if caution not in told]


def _on_search(found: Examination) -> Iterator[Finding]:
    if rounds := found.model.internals.fit.rounds:
        times = np.diff([0, *(each.time for each in rounds)]).tolist()
        searched = sum(time for time, each in zip(times, rounds) if each.aim == "search")
        template = "The search for states had {time:time}, so one behind a higher barrier may be missed."
        yield Finding.note("exploration.search", template, time=searched, unit=found.kinetics.time_unit)


def _of_the_runs(found: Examination) -> Iterator[Finding]:
    internals, estimate = found.model.internals, found.kinetics.estimate
    yield from estimate.connection_findings
    yield from found.estimator_findings()
    yield from internals.discontinuities_in(found.data)
    yield from suspected_jumps_in(found.data)
    if found.data.repeats is not None and found.data.repeats.finding is not None:
        yield found.data.repeats.finding
    if found.data.outside and digest(found.data) != internals.fit.chosen_for:
        template = "Of the frames given here, {share:percent} lie outside the kept set, and were not checked."
        yield Finding.note("connection.outside", template, share=found.data.outside)
    yield from (finding for finding in internals.fit.findings if finding.topic == "labels")
    yield from found.assumption_findings
    doubts = (finding for finding in internals.fit.findings if finding.topic == "choices")
    yield from (finding for finding in doubts if finding.code != "choices.lag")  # which `_converged` takes
    if found.kinetics.physical and is_memoryless(found.data):
        yield Finding.failed(
            "memory.none",
            "No frame shows a trace of the one before, so these data hold no kinetics. Save frames more "
            "often, and give them in the order of time.",
        )


def _classical(found: Examination) -> list[Finding]:
    if (check := found.classical) is None or found.classical_findings:
        return merged(found.classical_findings)
    slow = check.plateau[check.plateau >= found.kinetics.lag_time]
    if not len(slow):
        template = "A classical MSM finds nothing slower than the lag on held-out data."
        return [Finding.note("classical.nothing_slow", template)]
    template = "A classical MSM, judged on held-out data, finds no slower process than the model's."
    if len(slow) < found.model.n_states:
        return [Finding.passed("classical.agrees", template)]
    template += " The next, at {time:rough_time}, would need another state."
    next_time = slow[found.model.n_states - 1]
    return [Finding.passed("classical.agrees", template, time=next_time, unit=check.time_unit)]


def _markovian(found: Examination) -> Iterator[Finding]:
    if (test := found.test) is None:
        template = "The rates were not tested: give the plain runs here too, with --plain."
        yield Finding.note("chapman_kolmogorov.no_plain_runs", template)
    elif test.passed is None:
        template = "The runs are too short for the Chapman-Kolmogorov test."
        yield Finding.note("chapman_kolmogorov.too_short", template).mended_by(Remedy.MORE_DATA)
    elif test.passed:
        reach = test.lag_times[np.isfinite(test.estimated.estimate[:, 0, 0])].max()
        template = "It predicts the data up to {time:exact_time} ahead (the Chapman-Kolmogorov test passes)."
        yield Finding.passed("chapman_kolmogorov.agrees", template, time=reach, unit=test.time_unit)
    else:
        template = (
            "It mispredicts a probability at longer times by {excess:.2f} beyond the noise (the "
            "Chapman-Kolmogorov test fails)."
        )
        differs = Finding.failed("chapman_kolmogorov.differs", template, excess=test.excess)
        yield differs.mended_by(Remedy.LONGER_LAG, Remedy.MORE_STATES, Remedy.BETTER_FEATURES)


def _converged(found: Examination) -> list[Finding]:
    """Make one statement on the lag. A doubt of the fit stands, unless the scan shows a failure."""
    scanned = _growth_with_lag(found)
    doubts = [each for each in found.model.internals.fit.findings if each.code == "choices.lag"]
    return [replace(doubts[0], code="lag.doubted") if doubts and not scanned.fails else scanned]


def _growth_with_lag(found: Examination) -> Finding:
    untested = Finding.note("lag.untested", "The slowest timescale could not be estimated at longer lags.")
    lag, fitted = found.model.lag, found.tested.timescales[0]
    if (scan := found.scan) is None or scan.slowest is None or not np.isfinite(fitted):
        return untested
    reach = _REACH * lag * (found.model.internals.horizon or 1)
    later = (scan.lags > lag) & (scan.lags <= reach) & np.isfinite(scan.slowest[:, 0])
    (at_lag,) = scan.slowest[scan.lags == lag]
    if not later.any() or not 0 < at_lag[0] < np.inf:
        return untested
    longest = scan.slowest[later, 0].max()
    if scan.timescales.low[later, 0].max() > (1 + GROWTH_MARGIN) * fitted:
        template = "The slowest timescale still grows with the lag, by {growth:.0%}."
        return Finding.failed("lag.grows", template, growth=longest / fitted - 1).mended_by(Remedy.LONGER_LAG)
    start = at_lag * max(1, fitted / at_lag[0])  # a fit that looks ahead has made up some growth already
    is_resolved = scan.lag_times * SHORTEST_RESOLVED <= scan.slowest[:, 0]
    with np.errstate(invalid="ignore"):  # a sample may have an infinite timescale
        ratios = scan.slowest[later & (is_resolved | (scan.lags == 2 * lag))] / start
    if has_levelled_off(ratios) and not found.kinetics.marks[0]:
        return Finding.passed("lag.converged", "The slowest timescale does not grow with the lag.")
    template = (
        "The data can't tell whether the slowest timescale grows with the lag (it changes by {growth:+.0%})."
    )
    return Finding.note("lag.unsettled", template, growth=longest / start[0] - 1)


def _sampled(found: Examination) -> Iterator[Finding]:
    times, unit = found.intervals.timescales, found.intervals.time_unit
    figures = {"time": times.estimate[0], "low": times.low[0], "high": times.high[0], "unit": unit}
    slowest = "The slowest timescale is {time:time_with_interval}."
    if not np.isfinite(times.estimate[0]):
        template = "The slowest process was never seen, so its timescale is unknown."
        yield Finding.note("sampling.never_seen", template).mended_by(Remedy.MORE_DATA)
    elif not found.kinetics.physical:
        template = "The frames are no trajectory, so no timescale is physical."
        yield Finding.note("sampling.not_physical", template)
    elif mark := found.kinetics.marks[0]:
        template = f"{slowest} It was {mark}, so neither figure can be trusted."
        yield Finding.note("sampling.marked", template, **figures).mended_by(Remedy.MORE_DATA)
    elif times.high[0] > _WIDE * times.low[0]:
        template = f"{slowest} It was seen only a few times."
        yield Finding.note("sampling.wide", template, **figures).mended_by(Remedy.MORE_DATA)
    else:
        yield Finding.passed("sampling.enough", slowest, **figures)


def _bound_and_freed(found: Examination) -> Iterator[Finding]:
    if (binding := found.binding) is None or not found.kinetics.physical:
        return
    time, events = binding.residence_time, {"bindings": binding.bindings, "unbindings": binding.unbindings}
    if binding.poses and not binding.free_states:
        template = "The ligand is bound in every state, so no state is free, and k_on and K_d are unknown."
        yield Finding.note("binding.never_free", template)
    elif time is None or np.isnan(time.estimate) or min(events.values()) < FEW_EVENTS:
        template = "The binding constants are rough, only bounded or unknown; `deepgenmsm binding` says why."
        unsettled = Finding.note("binding.unsettled", template)
        yield unsettled if found.kinetics.estimate.event_findings else unsettled.mended_by(Remedy.MORE_DATA)
    else:
        template = "The ligand was seen to bind {bindings:,} times, and to leave {unbindings:,}."
        yield Finding.passed("binding.seen", template, **events)


def _generated(found: Examination) -> Iterator[Finding]:
    ending = "the data in distribution (divergence {divergence:rough} nats)."
    if (divergence := found.divergence) <= _DIVERGENCE:
        yield Finding.passed("distribution.agrees", f"Generated frames match {ending}", divergence=divergence)
    else:
        template = f"Generated frames differ from {ending}"
        differs = Finding.failed("distribution.differs", template, divergence=divergence)
        yield differs.mended_by(Remedy.MORE_EFFORT)
    if (share := found.draws.rewiring_error or 0) > _BAD_FRAMES:
        template = "The generator puts {share:.0%} of its frames in the wrong state."
        yield Finding.failed("generator.wrong_state", template, share=share).mended_by(Remedy.MORE_EFFORT)


def _molecules(found: Examination) -> list[Finding]:
    if (quality := found.quality) is None:
        return []
    findings = list(defects(quality, should_be_new=isinstance(found.model, DeepGenMSM)))
    if (count := len(quality.bonds[1])) < _FEWEST_HELD_OUT:
        template = "With {count} frames of MD to compare, only gross faults of molecules show."
        findings.append(Finding.note("molecules.few_frames", template, count=count))
    if "bond_shift" not in quality.figures:
        template = "The kept atoms have no bonds between them, so their geometry was not judged."
        findings.append(Finding.note("molecules.no_bonds", template))
    template = "Generated molecules have MD's bonds, angles and chirality, and few clashes."
    if quality.folds is not None:
        template += " Their fluctuations, contacts and size are MD's too."
    return findings or [Finding.passed("molecules.sound", template)]


def _moving(found: Examination) -> Iterator[Finding]:
    if found.motion is not None:
        yield motion_finding(found.motion)
    elif not found.why_no_emulation:
        template = f"Motion within states was not judged: that needs {found.motion_needs}."
        yield Finding.note("motion.no_runs", template)


def _on_memory(found: Examination) -> Iterator[Finding]:
    """A model that can't emulate claims no motion, so this is a caution, and no check that is left open."""
    if reason := found.why_no_emulation:
        template = "Generated frames have no memory within a state. The model can't emulate: {reason}."
        yield Finding.note("motion.no_memory", template, reason=reason)


def motion_finding(motion: Motion) -> Finding:
    ratios, errors = motion.step_ratio.estimate, motion.correlation_error.estimate
    figures = {
        "md": motion.reference,
        "least": ratios.min(),
        "most": ratios.max(),
        "error": errors.max(),
        "time": motion.times[-1],
        "unit": motion.time_unit,
    }
    evidence = (
        " (up to {time:exact_time} apart, steps are {least:.2f} to {most:.2f} times its size, and "
        "autocorrelations are off by up to {error:.2f})."
    )
    if motion.passed:
        return Finding.passed("motion.agrees", "Emulated frames move like {md}" + evidence, **figures)
    if motion.passed is False:
        template = (
            f"Emulated frames move unlike {{md}}{evidence} Take no relaxation time within a state from them."
        )
        differs = Finding.failed("motion.differs", template, **figures)
        return differs.mended_by(Remedy.MORE_STATES)
    margins = f" A pass must show them within a factor of {STEP_MARGIN}, and within {CORRELATION_MARGIN}."
    template = "The data can't tell whether emulated frames move like {md}" + evidence + margins
    return Finding.note("motion.unsettled", template, **figures)


_CheckFunction = Callable[[Examination], Iterable[Finding]]
_CHECKS: list[_CheckFunction] = [_of_the_runs, _classical, _bound_and_freed, _generated, _molecules]
_CHECKS_OF_RATES: list[_CheckFunction] = [_markovian, _converged, _sampled, _moving]
