"""Weights for the frames of umbrella windows, by pymbar's MBAR (Shirts and Chodera, 2008)."""

import logging
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from ...._common.errors import InputError
from ...._common.wording import in_words
from ...frames import UNWEIGHTED, FrameStore, Trajectories, Umbrellas, WindowFrames
from ..found import FoundWeights
from ..matching import Matcher, frames_by_input
from ..thermal import Thermal
from .force_constants import force_constants
from .other_biases import other_biases
from .window_list import WindowList

_FIRST_ENERGIES, _ENERGIES = 2**15, 2**22  # that MBAR is given at most: for a quick start, and then
_LEAST_OVERLAP, _FEWEST_SHARED = 0.003, 3  # a share of the smaller window's frames, and a number of them


def window_weights(
    data: Trajectories, windows: WindowList, thermal: Thermal, *, is_own: bool
) -> FoundWeights:
    """`is_own` says that the windows' own files are the data. Otherwise there is an input for each."""
    inputs, found = frames_by_input(data), FoundWeights(needs_crossings=True)
    if len(inputs) != len(windows.files):
        raise InputError(
            f"{windows.name}: lists {len(windows.files)} windows, but there are {len(inputs)} inputs; give "
            "one for each window, in the list's order"
        )
    values, walls, matcher = [], [], Matcher(data)
    others = other_biases(windows, thermal.kT)
    for frames, file, terms in zip(inputs, windows.files, others):
        rows = frames.rows if is_own or not len(frames.rows) else matcher.rows(frames, file)
        values.append(np.where(rows[:, None] >= 0, windows.values_in(file)[rows], np.nan))
        walls.append(sum(term.energies[rows] for term in terms) / thermal.kT)
    found.cautions += matcher.cautions()
    samples = [each[np.isfinite(each[:, 0])] for each in values]
    constants = force_constants(windows, samples, thermal)
    umbrellas = _solved(Umbrellas(windows.centres, constants.springs, windows.periods, np.zeros(0)), samples)
    variables, window_of_run = FrameStore((len(windows.variables),), np.float64), np.zeros(len(data), int)
    for k in sorted(
        (k for k, each in enumerate(inputs) if len(each.places)), key=lambda k: inputs[k].places[0]
    ):
        found.add(inputs[k].places, _log_weights(umbrellas, values[k]) + walls[k])
        variables.append(np.nan_to_num(values[k]))
        window_of_run[np.searchsorted(data.starts, inputs[k].places, side="right") - 1] = k
    gaps = _gaps(windows, umbrellas, samples)
    found.windows, found.is_connected = WindowFrames(umbrellas, variables, window_of_run), not gaps
    found.problems += [*gaps, *constants.problems]
    angles = "".join(
        f" The variable is an angle with a period of {period:.4g}." for period in set(windows.periods) - {0}
    )
    found.formula = f"Weights: MBAR over {len(samples)} windows at {thermal.temperature:g} K, "
    found.formula += f"each biased by {constants.formula}.{angles}"
    if names := list(dict.fromkeys(term.formula for terms in others for term in terms)):
        found.formula += f" {in_words(names)} is undone too, in {thermal.unit}."
    return found


def _pieces(values: np.ndarray, n_windows: int) -> list[np.ndarray]:
    return np.array_split(values, 1 + len(values) * n_windows // 2**20)


def _log_weights(umbrellas: Umbrellas, values: np.ndarray) -> np.ndarray:
    pieces = _pieces(np.nan_to_num(values), len(umbrellas.offsets))
    logs = np.concatenate([-logsumexp(umbrellas.offsets - umbrellas.energies(piece), 1) for piece in pieces])
    return np.where(np.isfinite(values[:, 0]), logs, UNWEIGHTED)


def _solved(umbrellas: Umbrellas, samples: list[np.ndarray]) -> Umbrellas:
    logging.getLogger("pymbar").setLevel(logging.ERROR)  # it greets each import with two banners
    from pymbar import MBAR

    sizes, free_energies = np.array([len(each) for each in samples]), np.zeros(len(samples))
    solver = ({"method": "adaptive", "tol": 1e-6, "options": {"min_sc_iter": 0}},)
    with np.errstate(all="ignore"):
        for room in (_FIRST_ENERGIES, _ENERGIES):
            thinned = [each[:: 1 + sizes.sum() * len(samples) // room] for each in samples]
            energies = np.concatenate([umbrellas.energies(each) for each in thinned]).T
            counts = [len(each) for each in thinned]
            free_energies = MBAR(energies, counts, initial_f_k=free_energies, solver_protocol=solver).f_k
        return replace(umbrellas, offsets=np.log(sizes) + free_energies)


def _gaps(windows: WindowList, umbrellas: Umbrellas, samples: list[np.ndarray]) -> list[str]:
    """A line on the narrowest gap between groups of windows that share too few frames, if there are such."""
    sizes = np.array([len(each) for each in samples])
    pieces = (piece for each in samples for piece in _pieces(each, len(samples)))
    shared = np.sum([(shares := umbrellas.shares(piece)).T @ shares for piece in pieces], 0)
    least = np.maximum(_LEAST_OVERLAP * np.minimum(sizes, sizes[:, None]), _FEWEST_SHARED)
    group = connected_components(shared >= least, directed=False)[1]
    is_across = (group != group[:, None]) & np.outer(sizes > 0, sizes > 0)
    if not is_across.any():
        return []
    a, b = np.unravel_index(
        np.where(is_across, umbrellas.energies(umbrellas.centres), np.inf).argmin(), shared.shape
    )
    ends = [f"{windows.paths[k].name} (at {', '.join(f'{c:g}' for c in windows.centres[k])})" for k in (a, b)]
    return [
        f"The windows fall into {len(set(group[sizes > 0]))} groups that don't overlap, so populations are "
        f"unknown. Add windows between {ends[0]} and {ends[1]}, or use weaker springs."
    ]
