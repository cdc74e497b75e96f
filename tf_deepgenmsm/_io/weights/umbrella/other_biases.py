"""Biases that the files of umbrella windows show besides the listed springs, such as walls."""

from dataclasses import replace

import numpy as np

from ...._common.errors import InputError
from ...frames import wrapped
from ..plumed import Term, bias_terms, refuse_windows
from .window_list import WindowList

_UNEXPLAINED = 0.05  # of a bias's spread, if it is a listed spring


def other_biases(windows: WindowList, kT: float) -> list[list[Term]]:
    """For each window. They must be fixed, and the same in all, for MBAR to hold."""
    found, files = [], []
    for file, centre in zip(windows.files, windows.centres):
        squares = wrapped(windows.values_in(file) - centre, windows.periods) ** 2
        terms = [term for term in bias_terms(file, kT) if not _is_spring(term.energies, squares)]
        for term in terms:
            if (
                term.growing is not None
                or term.formula not in file.columns
                or not np.isfinite(term.energies).all()
            ):
                raise InputError(
                    f"{file.name}: has a bias that changes with time ({term.formula}) besides its spring, "
                    "which --windows can't undo. Work out the weights, and give them with --weights"
                )
        kept = [*file.variables, *(term.formula for term in terms)]
        found.append(terms)
        files.append(replace(file, columns={name: file.columns[name] for name in kept}))
    refuse_windows(files)
    return found


def _is_spring(energies: np.ndarray, squares: np.ndarray) -> bool:
    """A bias that is zero throughout counts as one."""
    if not np.isfinite(energies).all():
        return False
    residuals = energies - squares @ np.linalg.lstsq(squares, energies, rcond=None)[0]
    return bool(residuals.std() <= _UNEXPLAINED * energies.std())
