"""Predictions against measurements: residuals, χ², and which differ by more than chance."""

import re
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from ..._common.findings import Finding
from ..._experiment import Measurements, Observables
from ..._io.sources import listing
from ..._markov import LEVEL, holm
from ...analysis._averages import Averages

_WORST = 5
_NUMBERED = re.compile(r"(?<=[^\W\d_])[\W_]*\d[\d.]*$")  # as in CA_12 or q0.05
_Z = ndtri(1 - LEVEL / 2)
_WHY = {
    "mean": "Residuals use the model's means at equilibrium.",
    "frame_mean": "Residuals use the plain mean over frames, since the runs can't give the populations.",
}


@dataclass(frozen=True)
class Residual:
    """One measurement. `residual` is `predicted` less `measured`.

    It `differs` if neither its error nor that of our sampling explains it, by Holm's test over all of them.
    """

    name: str
    kind: str
    measured: float
    error: float
    predicted: float
    residual: float
    differs: bool


@dataclass(frozen=True)
class KindAgreement:
    """The measurements of one kind, such as J(HN-HA). `rms` is one of the two that follow it."""

    kind: str
    unit: str
    count: int
    chi_squared: float
    rms: float
    rms_of_mean: float
    rms_of_frame_mean: float | None


@dataclass(frozen=True)
class Agreement:
    """How the predictions agree with the measurements.

    Attributes:
        residuals_of: "mean", or "frame_mean" if the runs can't give the populations. `why` says so in words.
        chi_squared: Σ (residual / error)², with the measurements' errors alone.
        worst: the names of the largest residuals, counted in errors.
    """

    residuals_of: str
    why: str
    chi_squared: float
    kinds: list[KindAgreement]
    worst: list[str]
    residuals: list[Residual]
    findings: list[Finding] = field(repr=False)  # they are among the observation's notes


def compared(measured: Measurements, observables: Observables, averages: Averages) -> Agreement:
    columns = observables.columns_of(measured)

    def shown(*linear: np.ndarray) -> np.ndarray:
        return observables.shown(np.array(linear))[:, columns]

    means = {"mean": shown(averages.mean.estimate)[0]}
    if averages.frame_mean is not None:
        means["frame_mean"] = shown(averages.frame_mean)[0]
    used = "frame_mean" if averages.prefers_frames else "mean"
    residuals = means[used] - measured.values
    squares = (residuals / measured.errors) ** 2
    ends = np.sort(shown(averages.mean.low, averages.mean.high), 0)
    differs = _differs(measured, means["mean"], ends, is_bound=averages.prefers_frames)
    kinds = np.array([_NUMBERED.sub("", name.split()[0]) for name in measured.names])

    def of_kind(kind: str) -> KindAgreement:
        rows = kinds == kind
        rms = {
            key: float(np.sqrt(np.mean((each - measured.values)[rows] ** 2))) for key, each in means.items()
        }
        unit, count = observables.units[columns[rows][0]], int(rows.sum())
        chi_squared = float(squares[rows].sum())
        return KindAgreement(kind, unit, count, chi_squared, rms[used], rms["mean"], rms.get("frame_mean"))

    figures = (kinds, measured.values, measured.errors, means[used], residuals, differs)
    return Agreement(
        residuals_of=used,
        why=_WHY[used],
        chi_squared=float(squares.sum()),
        kinds=[of_kind(kind) for kind in dict.fromkeys(kinds.tolist())],
        worst=[measured.names[k] for k in np.argsort(-squares, kind="stable")[:_WORST]],
        residuals=[Residual(*row) for row in zip(measured.names, *(each.tolist() for each in figures))],
        findings=_out_of_reach(measured, np.sort(shown(averages.least, averages.most), 0)),
    )


def _differs(measured: Measurements, mean: np.ndarray, ends: np.ndarray, *, is_bound: bool) -> np.ndarray:
    """Test each against the nearer end of its interval. Within a mere bound, no value is less likely."""
    gap = np.abs(measured.values - mean)
    margin = np.abs(np.where(measured.values < mean, *ends) - mean)
    z = (gap - margin).clip(0) / measured.errors if is_bound else gap / np.hypot(measured.errors, margin / _Z)
    return holm(2 * ndtr(-z)) < LEVEL


def _out_of_reach(measured: Measurements, reach: np.ndarray) -> list[Finding]:
    if not (names := measured.out_of_reach(reach[0], reach[1], LEVEL)):
        return []
    template = (
        "No frame reaches what was measured for {names}, so no populations could match it. Check the "
        "numbering and the units: our distances are in nm."
    )
    return [Finding.note("observe.out_of_reach", template, names=listing(names, _WORST))]
