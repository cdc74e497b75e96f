"""The one check that doesn't hold χ fixed, and so can see what χ lacks."""

import math
from dataclasses import dataclass

import numpy as np

from .._common.advice import advised
from .._common.errors import InputError
from .._common.findings import Finding, Remedy, Severity, worded
from .._common.json_data import Json
from .._data import LaggedPairs, digest
from .._hyperparameters.prepared_data import PreparedData
from .._io.sources import Inputs
from .._markov import Crossings, Interval, MissedProcess, compare, count_crossings, percentile_interval
from .._models.base import DeepMSM
from .._models.loading import ModelLike, as_model

_LEVEL = 0.95
_THEIRS = "a classical MSM's process {process} ({time:rough_time} on held-out data)."
_MISSING = "A slow process is missing: the states don't tell apart the ends of " + _THEIRS
_TOO_FAST = "A slow process is too fast: the model gives {ours:rough_time} for " + _THEIRS
_SHOWN_BY = " It shows with --features {features}."
_OVERLOOKED = (
    "The states don't tell apart the ends of a slow process ({time:rough_time}) that a classical MSM finds, "
    "perhaps from a single event."
)
_UNCONFIRMED = (
    "For {processes:processes}, a classical MSM can't confirm so long a timescale on held-out data. It may "
    "rest on single events, or on overfitting."
)


@dataclass(frozen=True, eq=False)
class ClassicalCheck:
    """A model beside a microstate MSM, which has its own features and microstates.

    Attributes:
        passed: False if a slow process is missing or too fast. None if the two differ over a process that
            held-out data can't settle.
        findings: plain words on each such process, with what to try.
        lag_times: where the classical MSM was evaluated.
        timescales: arrays [lags, processes] of the processes that it confirms, on held-out data.
        plateau: its best estimate of each.
        model_timescales, model_lag_time: the model's own.
    """

    passed: bool | None
    findings: list[str]
    lag_times: np.ndarray
    timescales: Interval
    plateau: np.ndarray
    model_timescales: np.ndarray
    model_lag_time: float
    time_unit: str


def classical_check(model: ModelLike, data: Inputs | PreparedData, *, seed: int = 0) -> ClassicalCheck:
    """Does a microstate MSM find a slow process that the model lacks, or has too fast?

    It is judged on data that it was not fitted to, so that its overfitting raises no false alarm.
    It has the model's focus and ligand, so a process elsewhere in the molecule doesn't count as lacking.
    """
    model = as_model(model).unrefined()
    if not isinstance(prepared := data, PreparedData):
        prepared = PreparedData(model.internals.read(data), seed, model.internals.focus)
    check, _ = classical_comparison(model, prepared)
    if check is None:
        why = "has hidden states" if model.kinetics.estimate.is_hidden else "is reweighted"
        raise InputError(f"the classical check needs plain runs in equilibrium, and the model {why}")
    return check


def classical_comparison(
    model: DeepMSM, prepared: PreparedData
) -> tuple[ClassicalCheck | None, list[Finding]]:
    """Return the check, if the kind of data allows one, and its findings as data."""
    is_hidden = model.kinetics.estimate.is_hidden
    if not (model.internals.estimator.learns_from_pairs or is_hidden):
        return None, []
    runs, kinetics = prepared.data, model.kinetics
    shift = LaggedPairs.of(runs, model.lag, quiet=True).shift
    features = _best_features(model, prepared, shift)
    microstate_msm = prepared.microstate_msm(features, shift, model.n_states)
    row_time = kinetics.lag_time / shift * microstate_msm.subset.step
    chi = model.internals.outputs(runs.frames)[microstate_msm.subset.frames][:, 0]
    implied_timescales = kinetics.timescales[: max(1, model.n_states - 1 - len(kinetics.estimate.unvisited))]
    found = compare(microstate_msm, chi, implied_timescales / row_time)

    def figures(rows: float, **others: object) -> Json:
        time = math.inf if rows >= len(chi) else rows * row_time
        return {"time": time, "unit": kinetics.time_unit, "features": features, **others}

    # Shared states go to what is slowest in any system, so the faster processes of one may have none.
    spared = np.median(implied_timescales) / row_time if model.internals.fit.is_shared else 0
    has_failed = any(missed.ours is not None or missed.timescale > spared for missed in found.missed)
    sees_less = model.topology is not None and model.features not in (features, "both", "auto")
    findings = [
        Finding(
            "classical.missing" if missed.ours is None else "classical.too_fast",
            Severity.FAIL if has_failed else Severity.NOTE,
            (_MISSING if missed.ours is None else _TOO_FAST) + (_SHOWN_BY if sees_less else ""),
            figures(missed.timescale, process=missed.process + 1, ours=figures(missed.ours or 0)["time"]),
            _remedies(model, missed, len(chi), sees_less=sees_less),
        )
        for missed in found.missed
    ]
    if is_hidden:  # noise shortens the classical timescales, so they can only show that ours are too short
        return None, findings
    if found.overlooked and not found.missed:
        overlooked = Finding.note("classical.overlooked", _OVERLOOKED, **figures(found.overlooked[0]))
        findings.append(overlooked.mended_by(Remedy.MORE_DATA, Remedy.MORE_STATES))
    if found.unconfirmed and not found.missed:
        processes = [k + 1 for k in found.unconfirmed]
        unconfirmed = Finding.note("classical.unconfirmed", _UNCONFIRMED, processes=processes)
        findings.append(unconfirmed.mended_by(Remedy.MORE_DATA))
    samples = row_time * found.samples.swapaxes(0, 1)
    check = ClassicalCheck(
        False if has_failed else None if findings else True,
        worded(advised(findings)),
        row_time * np.array(found.lags),
        percentile_interval(samples[0], list(samples[1:]), _LEVEL),
        row_time * found.plateau,
        kinetics.timescales,
        kinetics.lag_time,
        kinetics.time_unit,
    )
    return check, findings


def _best_features(model: DeepMSM, prepared: PreparedData, shift: int) -> str:
    """If the fit chose them on the same data, learning and scoring the candidates would only repeat that."""
    fit = model.internals.fit
    fitted = fit.chosen_for or (fit.set_aside and fit.set_aside.digest)
    if "features" not in fit.choices or fitted != digest(prepared.data):
        return prepared.resolve("auto", shift)
    if fit.chosen_for:  # a model that shares its states has none, and features of the shared atoms alone
        prepared.adopt(model.features, model.internals.encoder.featurizer)
    return model.features


def _remedies(model: DeepMSM, missed: MissedProcess, rows: int, *, sees_less: bool) -> tuple[Remedy, ...]:
    """No other fit would settle a process that outlasts the data, or one that they hardly show."""
    if missed.ours is None:
        remedies = [Remedy.MORE_STATES]
    elif missed.timescale >= rows or any(model.kinetics.marks[missed.process : missed.process + 1]):
        return (Remedy.MORE_DATA,)
    else:
        remedies = [Remedy.LONGER_LAG, Remedy.MORE_EFFORT]
    if sees_less:
        remedies.append(Remedy.BETTER_FEATURES)
    if model.internals.fit.objective is None:
        remedies.append(Remedy.DEFAULT_METHOD)
    return tuple(remedies)


def crossings(model: ModelLike, data: Inputs) -> tuple[Crossings, ...]:
    """How often each of the model's processes was seen in `data`, slowest first."""
    model = as_model(model)
    runs = model.internals.read(data)
    chi = model.internals.estimator.states_along(model.internals, runs)
    return count_crossings(model.kinetics.estimate, chi, runs, model.lag)
