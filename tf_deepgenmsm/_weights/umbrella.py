"""Weights for the frames of umbrella windows, by pymbar's MBAR (Shirts and Chodera, 2008).

No list says what its force constants mean: kJ or kcal, degrees or radians, with or without the ½. But where
two windows overlap, the log of the ratio of their densities is the difference of their biases over kT,
whatever the free energy is (Shirts, J. Chem. Theory Comput. 9, 909, 2013). So the frames show by what factor
the constants are off, and only a few factors can be meant.
"""

import itertools
import logging
import os
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from .._common.errors import InputError
from .._common.findings import Finding
from .._common.wording import in_words
from .._data import UNWEIGHTED, FrameStore, Trajectories, Umbrellas, Weights, WindowFrames, wrapped
from .._io.sources import PathLike, check_readable, numbered_lines, to_number
from .._io.tables import asked_ranges, is_bias_energy
from .column_file import KILOJOULES, ColumnFile, Thermal, tables_of
from .fixed_biases import require_fixed
from .known_biases import OWN_WEIGHTS
from .matching import Matcher, frames_by_input, in_frame_order
from .plumed_terms import Term, bias_columns, bias_terms

_PERIODS = (360.0, 2 * np.pi)
_MOST_VARIABLES = 3
_NEAR = 0.5  # of the centres' spread: how far the windows' frames may lie from them, typically
_UNEXPLAINED = 0.05  # of a bias's spread, if it is a listed spring
_FRAMES = 1000  # of each window, at most
_FEWEST_TO_COMPARE = 10
_OFF = 1.3  # a factor, beyond which the windows don't bear the constants out
_PER_ANGLE = {
    "": 1.0,
    " per rad², on angles in degrees": (np.pi / 180) ** 2,
    " per deg², on angles in radians": (180 / np.pi) ** 2,
}
_FIRST_ENERGIES, _ENERGIES = 2**15, 2**22  # that MBAR is given at most: for a quick start, and then
_LEAST_OVERLAP, _FEWEST_SHARED = 0.003, 3  # a share of the smaller window's frames, and a number of them


class _Line(NamedTuple):
    number: int
    path: Path
    values: list[float]


@dataclass(frozen=True, eq=False)
class WindowList:
    """The listed `centres` and `springs` [K, d], which act on the `variables` of each of the `files`.

    `columns` are what the files offer as features, and `periods` is zero for a variable that is no angle.
    """

    name: str
    paths: list[Path]
    files: list[ColumnFile]
    columns: list[str]
    variables: list[str]
    centres: np.ndarray
    springs: np.ndarray
    periods: np.ndarray

    @classmethod
    def read(cls, path: PathLike, temperature: float, periodic: str | None) -> "WindowList":
        lines = _lines(Path(path).expanduser())
        files = [_time_series(line.path, periodic) for line in lines]
        columns = files[0].variables
        for file in files:
            if not set(columns) <= set(file.variables):
                raise InputError(f"{file.name}: has other columns than {files[0].name}")
        values = np.array([line.values for line in lines])
        for d in range(min(_MOST_VARIABLES, values.shape[1] // 2, len(columns)), 0, -1):
            found = [_followed(files, columns, centres) for centres in values.T[:d]]
            if None not in found and len({each and each[0] for each in found}) == d:
                break
        else:
            raise InputError(
                f"{path}: no column of the windows' files follows their centres. Each line must give a file, "
                "its centre in the unit of that file, and its force constant"
            )
        variables, periods = zip(*filter(None, found))
        _check_lines(path, lines, d, temperature)
        paths = [line.path for line in lines]
        centres, springs = values[:, :d], values[:, d : 2 * d]
        return cls(str(path), paths, files, columns, list(variables), centres, springs, np.array(periods))


def _lines(path: Path) -> list[_Line]:
    check_readable(path)
    lines: list[_Line] = []
    for number, text in numbered_lines(path):
        name, *words = _words(text) or [""]
        values = [to_number(word, "," if "," in word else ".") for word in words]
        is_header = not lines and len(values) > 1 and all(value is None for value in values)
        if not name or is_header:
            continue
        numbers = [value for value in values if value is not None and np.isfinite(value)]
        if len(values) < 2 or len(numbers) < len(values):
            raise InputError(
                f"{path}: line {number}: expected a file, its centre and its force constant; got "
                f"{text.strip()[:60]!r}"
            )
        if lines and len(values) != len(lines[0].values):
            raise InputError(
                f"{path}: line {number} has {len(values)} numbers, and line {lines[0].number} has "
                f"{len(lines[0].values)}"
            )
        spellings = map(os.path.expanduser, (name, name.replace("\\", "/")))
        places = [folder / spelling for spelling in spellings for folder in (path.parent, Path())]
        if (found := next(filter(os.path.isfile, places), None)) is None:
            raise InputError(f"{path}: line {number}: no such file, {name}")
        if twin := next((line for line in lines if line.path == found), None):
            raise InputError(f"{path}: line {number}: {name} is on line {twin.number} too")
        lines.append(_Line(number, found, numbers))
    if len(lines) < 2:
        raise InputError(f"{path}: lists {len(lines)} windows; give one on each line, and at least two")
    return lines


def _words(line: str) -> list[str]:
    """Split a line at blanks or, as a spreadsheet writes it, at commas or semicolons."""
    for marks in (" \t\r\n\xa0;", " \t\r\n\xa0;,"):
        lexer = shlex.shlex(line, posix=True)
        lexer.whitespace, lexer.whitespace_split, lexer.escape, lexer.quotes = marks, True, "", '"'
        try:
            words = list(lexer)
        except ValueError:
            return [line]
        if len(words) > 2 and not words[0].endswith(","):
            break
    return words


def _time_series(path: Path, periodic: str | None) -> ColumnFile:
    check_readable(path)
    table = next(tables_of([(str(path), path)]))
    file = bias_columns(table, set(table.names))
    file = file if table.columns else file.with_leading_time()
    for column, bounds in asked_ranges(table, list(range(table.width)), periodic).items():
        if (name := table.names[column]) in file.variables:
            guess = _PERIODS[0] if np.abs(file.columns[name]).max() > 2 * _PERIODS[1] else 0.0
            file.periods[name] = guess if bounds is None else bounds[1] - bounds[0]
    for name in file.variables:
        if len(bad := np.flatnonzero(~np.isfinite(file.columns[name]))):
            raise InputError(f"{path}: frame {bad[0]}, column {name} is {file.columns[name][bad[0]]}")
    return file


def _followed(files: list[ColumnFile], columns: list[str], centres: np.ndarray) -> tuple[str, float] | None:
    """Find the column that keeps nearest to these centres, and its period. None if none keeps near."""

    def distance(name: str, period: float) -> float:
        squares = [np.mean(wrapped(file.columns[name] - c, period) ** 2) for file, c in zip(files, centres)]
        return float(np.sqrt(np.mean(squares)))

    def period_of(name: str) -> float:
        """Return the period, shown by centres all round the circle or by frames a turn from theirs."""
        if any(name in file.periods for file in files):
            return max(file.periods.get(name, 0.0) for file in files) or _PERIODS[1]
        if 0 <= _PERIODS[0] - np.ptp(centres) <= min(1.01 * np.diff(np.sort(centres)).max(), 30):
            return _PERIODS[0]
        offsets = np.abs(np.concatenate([file.columns[name] - c for file, c in zip(files, centres)]))
        for period in _PERIODS:
            turns = offsets / period
            is_wrapped = (turns > 0.75).any() and not ((turns > 0.35) & (turns < 0.65)).any()
            if is_wrapped and np.ptp(centres) < 1.01 * period:
                return period
        return 0.0

    name, period = min(((name, period_of(name)) for name in columns), key=lambda each: distance(*each))
    return (name, period) if distance(name, period) < _NEAR * np.ptp(centres) else None


def _check_lines(path: PathLike, lines: list[_Line], d: int, temperature: float) -> None:
    """Check the force constants, and the temperature that WHAM takes after a correlation time."""
    for line in lines:
        if min(line.values[d : 2 * d]) < 0:
            raise InputError(f"{path}: line {line.number}: a force constant is negative")
        if len(line.values) == 2 * d + 2 and abs(line.values[-1] - temperature) > 0.5:
            raise InputError(
                f"{path}: line {line.number} is of a window at {line.values[-1]:g} K, but --temperature is "
                f"{temperature:g}. All windows must be at that one"
            )


def _other_biases(windows: WindowList, rows: list[np.ndarray], kT: float) -> list[list[Term]]:
    """Return each window's biases besides its spring, such as walls. At `rows`, they must be fixed."""
    kept = [file.spanning(at) for file, at in zip(windows.files, rows)]
    springs = _printed_springs(windows, kept)
    found, files = [], []
    for file, span in zip(windows.files, kept):
        terms = [term for term in bias_terms(file, kT) if term.energies.any()]
        terms = [term for term in terms if term.columns[0] not in springs]
        for term in terms:
            if term.growing is not None or not np.isfinite(term.energies).all():
                raise InputError(
                    f"{file.name}: has a bias that changes with time ({term.formula}) besides its spring, "
                    f"which --windows can't undo. {OWN_WEIGHTS}"
                )
        found.append(terms)
        if len(span):
            files.append(replace(span, columns={k: v for k, v in span.columns.items() if k not in springs}))
    require_fixed(files, kT)
    return found


def _printed_springs(windows: WindowList, kept: list[ColumnFile]) -> set[str]:
    """Name the columns that end as the listed spring in most windows. They must be it at all kept rows."""
    ends_so: dict[str, list[bool]] = {}
    misfits = []
    for file, centre in zip(kept, windows.centres):
        squares = wrapped(file.stacked(windows.variables) - centre, windows.periods) ** 2
        late = slice(len(file) // 2, None)
        for name, energies in file.columns.items():
            if is_bias_energy(name) and energies.any():
                ends_so.setdefault(name, []).append(_is_spring(energies[late], squares[late]))
                misfits += [] if _is_spring(energies, squares) else [(file, name)]
    springs = {name for name, votes in ends_so.items() if np.mean(votes) >= 0.5}
    for file, name in misfits:
        if name in springs:
            raise InputError(
                f"{file.name}: {name} is not the spring of {windows.name} throughout. Check this window's "
                "centre there. If it was moved into place, leave that out with --begin"
            )
    return springs


def _is_spring(energies: np.ndarray, squares: np.ndarray) -> bool:
    """Tell whether a bias is a listed spring."""
    if not np.isfinite(energies).all() or not energies.any():
        return False
    residuals = energies - squares @ np.linalg.lstsq(squares, energies, rcond=None)[0]
    return bool(residuals.std() <= _UNEXPLAINED * energies.std())


def window_weights(
    data: Trajectories, windows: WindowList, thermal: Thermal, *, is_in_inputs: bool
) -> Weights:
    """Weigh by MBAR. There is an input for each window: with `is_in_inputs`, the listed file itself."""
    inputs = frames_by_input(data)
    if len(inputs) != len(windows.files):
        raise InputError(
            f"{windows.name}: lists {len(windows.files)} windows, but there are {len(inputs)} inputs; give "
            "one for each window, in the list's order"
        )
    values, walls, matcher = [], [], Matcher(data)
    kept_rows = [
        frames.rows if is_in_inputs or not len(frames.rows) else matcher.rows(frames, file)
        for frames, file in zip(inputs, windows.files)
    ]
    of_walls = thermal.as_in(windows.files)
    others = _other_biases(windows, kept_rows, of_walls.kT)
    for rows, file, terms in zip(kept_rows, windows.files, others):
        values.append(np.where(rows[:, None] >= 0, file.stacked(windows.variables, rows), np.nan))
        walls.append(sum(term.energies[rows] for term in terms) / of_walls.kT)
    unchecked = matcher.findings()
    samples = [each[np.isfinite(each[:, 0])] for each in values]
    springs, meaning, doubts = _force_constants(windows, samples, thermal)
    umbrellas = _solved(Umbrellas(windows.centres, springs, windows.periods, np.zeros(0)), samples)
    variables, window_of_run = FrameStore((len(windows.variables),), np.float64), np.zeros(len(data), int)
    kept = [k for k, each in enumerate(inputs) if len(each.places)]
    logs = in_frame_order(data, ((inputs[k], _log_weights(umbrellas, values[k]) + walls[k]) for k in kept))
    for k in sorted(kept, key=lambda k: inputs[k].places[0]):
        variables.append(np.nan_to_num(values[k]))
        window_of_run[data.runs_of(inputs[k].places)] = k
    gaps = _gaps(windows, umbrellas, samples)
    periods = set(windows.periods) - {0}
    angles = "".join(f" The variable is an angle with a period of {period:.4g}." for period in periods)
    formula = f"Weights: MBAR over {len(samples)} windows at {thermal.temperature:g} K, "
    formula += f"each biased by {meaning}.{angles}"
    if names := list(dict.fromkeys(term.formula for terms in others for term in terms)):
        formula += f" {in_words(names)} is undone too, in {of_walls.unit}."
    weights = Weights(logs, formula=formula, findings=(*unchecked, *gaps, *doubts), needs_crossings=True)
    return replace(weights, windows=WindowFrames(umbrellas, variables, window_of_run), is_connected=not gaps)


def _force_constants(
    windows: WindowList, samples: list[np.ndarray], thermal: Thermal
) -> tuple[np.ndarray, str, list[Finding]]:
    """Return the springs in kT for ½ k d², how the list was read, and whether the `samples` contradict it."""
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
    ratio, findings = measured / meanings[formula], []
    if slopes and not 1 / _OFF < ratio < _OFF:
        template = (
            "Where the windows overlap, their frames behave as if the force constants were {ratio:.2g} times "
            "those of {file}, read as {formula}. Check the list, --temperature and --energy-unit, and leave "
            "out the windows' equilibration with --begin."
        )
        figures = {"ratio": float(ratio), "file": windows.name, "formula": formula}
        findings.append(Finding.failed("weights.force_constants", template, **figures))
    return meanings[formula] * windows.springs, formula, findings


def _by_widths(windows: WindowList, samples: list[np.ndarray]) -> float:
    """Return the factor that would give the windows their widths on a flat free energy."""
    stiffness = [
        springs @ wrapped(values - values[0], windows.periods).var(0)
        for springs, values in zip(windows.springs, samples)
        if len(values) and springs.any()
    ]
    return windows.centres.shape[1] / (float(np.median(stiffness or [1.0])) + 1e-300)


def _slopes(umbrellas: Umbrellas, samples: list[np.ndarray]) -> list[float]:
    """Fit, for neighbours that overlap, the factor by which their biases' difference tells them apart."""
    from sklearn.linear_model import LogisticRegression

    apart = umbrellas.energies(umbrellas.centres)
    apart[apart < 1e-9] = np.inf
    nearest = [(a, b) for a, row in enumerate(apart) for b in np.argsort(row)[:2].tolist()]
    pairs = {(min(a, b), max(a, b)) for a, b in nearest if apart[a, b] < np.inf}
    slopes = []
    for a, b in sorted(pair for pair in pairs if len(samples[pair[0]]) and len(samples[pair[1]])):
        in_a, in_b = (np.diff(umbrellas.energies(samples[k])[:, [a, b]])[:, 0] for k in (a, b))
        if min(np.sum(in_a < in_b.max()), np.sum(in_b > in_a.min())) >= _FEWEST_TO_COMPARE:
            gaps = np.concatenate([in_a, in_b])
            is_in_a = np.arange(len(gaps)) < len(in_a)
            fitted = LogisticRegression(C=1e6).fit((gaps - gaps.mean())[:, None], is_in_a)
            slopes.append(max(float(fitted.coef_[0, 0]), 1e-6))
    return slopes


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


def _gaps(windows: WindowList, umbrellas: Umbrellas, samples: list[np.ndarray]) -> list[Finding]:
    """Report the narrowest gap between groups of windows that share too few frames, if there are such."""
    sizes = np.array([len(each) for each in samples])
    pieces = (piece for each in samples for piece in _pieces(each, len(samples)))
    shared = np.sum([(shares := umbrellas.shares(piece)).T @ shares for piece in pieces], 0)
    least = np.maximum(_LEAST_OVERLAP * np.minimum(sizes, sizes[:, None]), _FEWEST_SHARED)
    group = connected_components(shared >= least, directed=False)[1]
    is_across = (group != group[:, None]) & np.outer(sizes > 0, sizes > 0)
    if not is_across.any():
        return []
    apart = np.where(is_across, umbrellas.energies(umbrellas.centres), np.inf)
    a, b = (
        f"{windows.paths[k].name} (at {', '.join(f'{c:g}' for c in windows.centres[k])})"
        for k in np.unravel_index(apart.argmin(), shared.shape)
    )
    template = (
        "The windows fall into {groups} groups that don't overlap, so populations are unknown. Add windows "
        "between {first} and {second}, or use weaker springs."
    )
    return [Finding.failed("weights.overlap", template, groups=len(set(group[sizes > 0])), first=a, second=b)]
