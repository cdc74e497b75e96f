"""What the listed force constants mean: kJ or kcal, degrees or radians, with or without the ½.

No list says. But where two windows overlap, the log of the ratio of their densities is the difference of
their biases over kT, whatever the free energy is (Shirts, J. Chem. Theory Comput. 9, 909, 2013). So the
frames show by what factor the constants are off, and only a few factors can be meant.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...frames import Umbrellas, wrapped
from ..thermal import KILOJOULES, Thermal
from .window_list import WindowList

_FRAMES = 1000  # of each window, at most
_FEWEST_SHARED = 10
_OFF = 1.3  # a factor, beyond which the windows don't bear the constants out
_PER_ANGLE = {
    "": 1.0,
    " per rad², on angles in degrees": (np.pi / 180) ** 2,
    " per deg², on angles in radians": (180 / np.pi) ** 2,
}


class ForceConstants(NamedTuple):
    """`springs` are in kT, for ½ k d²."""

    springs: np.ndarray
    formula: str
    problems: list[str]


def force_constants(windows: WindowList, samples: list[np.ndarray], thermal: Thermal) -> ForceConstants:
    """`samples` hold the variables [n, d] of each window."""
    samples = [each[:: 1 + len(each) // _FRAMES] for each in samples]
    rough = _by_widths(windows, samples)
    umbrellas = Umbrellas(windows.centres, rough * windows.springs, windows.periods, np.zeros(len(samples)))
    slopes = _slopes(umbrellas, samples)
    measured = rough * (float(np.median(slopes)) if slopes else 1.0)
    units = [thermal.stated_unit] if thermal.stated_unit else list(KILOJOULES)
    meanings = {
        f"{form} with k in {unit}{angle}": whole * scale / Thermal(thermal.temperature, unit).kT
        for (form, whole), unit, (angle, scale) in itertools.product(
            {"½ k d²": 1, "k d²": 2}.items(), units, _PER_ANGLE.items()
        )
    }
    formula = min(meanings, key=lambda name: abs(np.log(meanings[name] / measured)))
    ratio, problems = measured / meanings[formula], []
    if slopes and not 1 / _OFF < ratio < _OFF:
        problems.append(
            f"Where the windows overlap, their frames behave as if the force constants were {ratio:.2g} "
            f"times those of {windows.name}, read as {formula}. Check the list, --temperature and "
            "--energy-unit, and leave out the windows' equilibration with --begin."
        )
    return ForceConstants(meanings[formula] * windows.springs, formula, problems)


def _by_widths(windows: WindowList, samples: list[np.ndarray]) -> float:
    """The factor that would give the windows their widths on a flat free energy."""
    stiffness = [
        springs @ wrapped(values - values[0], windows.periods).var(0)
        for springs, values in zip(windows.springs, samples)
        if len(values) and springs.any()
    ]
    return windows.centres.shape[1] / (float(np.median(stiffness or [1.0])) + 1e-300)


def _slopes(umbrellas: Umbrellas, samples: list[np.ndarray]) -> list[float]:
    """For neighbours that overlap: by what factor the difference of their biases tells their frames apart."""
    from sklearn.linear_model import LogisticRegression

    apart = umbrellas.energies(umbrellas.centres)
    apart[apart < 1e-9] = np.inf
    pairs = {
        (min(a, b), max(a, b))
        for a, row in enumerate(apart)
        for b in np.argsort(row)[:2].tolist()
        if row[b] < np.inf
    }
    slopes = []
    for a, b in sorted(pair for pair in pairs if len(samples[pair[0]]) and len(samples[pair[1]])):
        own, other = (np.diff(umbrellas.energies(samples[k])[:, [a, b]])[:, 0] for k in (a, b))
        if min(np.sum(own < other.max()), np.sum(other > own.min())) >= _FEWEST_SHARED:
            gaps = np.concatenate([own, other])
            fitted = LogisticRegression(C=1e6).fit(
                (gaps - gaps.mean())[:, None], np.arange(len(gaps)) < len(own)
            )
            slopes.append(max(float(fitted.coef_[0, 0]), 1e-6))
    return slopes
