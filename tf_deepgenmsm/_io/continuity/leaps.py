"""Single steps that no dynamics makes, because they tear a path that is otherwise seen to be smooth.

In frames that were saved seldom, a molecule jumps from well to well, and that is no leap.
"""

import numpy as np

from .steps import Steps
from .views import distances_view

_SMOOTH, _SMOOTH_ATOMS, _SMOOTH_AMONG_MANY = 1.4, 1.35, 1.1  # the least `Steps.growth`
_LEAP, _TURN, _LONG_STEP = 12.0, 4.5, 2.0  # times the usual step
_COMMON, _COMMON_TURN = 0.03, 3.5  # a share of the steps; times a short one
_FEWEST_TOGETHER, _LARGE = 16, 0.2  # columns; the share of a column's moves that count as large
_TOGETHER, _TOGETHER_AND_LONG = 11.0, 7.0  # standard deviations
_MEMORY = 1.5  # unrelated frames lie this many steps apart, in a column that has one
_MOST_JUDGED = 5000  # steps
_START_AGAIN, _SAME_START = 0.02, 0.1  # of the usual step; of any atom's
_MOST_CONFIRMED = 500


def leaps_of(columns: Steps | None, atoms: Steps | None) -> np.ndarray:
    """The frames that follow them. A table has no `atoms`, and a molecule's `columns` are its torsions."""
    found = [np.zeros(0, int)]
    if atoms is not None:
        found += [atoms.frames[_sudden_turns(atoms)], atoms.frames[_back_to_the_start(atoms)]]
    if columns is not None and atoms is None:
        found += [
            columns.frames[_of_most_columns(columns)],
            columns.frames[_of_all_together(columns, _TOGETHER)],
        ]
    elif columns is not None and atoms is not None:
        moved = atoms.frames[_far_beyond(atoms, atoms.moves[:, 0], _LONG_STEP)]
        found.append(np.intersect1d(moved, columns.frames[_of_all_together(columns, _TOGETHER_AND_LONG)]))
    return np.unique(np.concatenate(found)) + 1


def _far_beyond(steps: Steps, lengths: np.ndarray, factor: float) -> np.ndarray:
    found = np.flatnonzero(lengths > factor * np.median(lengths))[:_MOST_JUDGED]
    return found[lengths[found] > factor * steps.beside(found, lengths)]


def _sudden_turns(steps: Steps) -> np.ndarray:
    """A molecule tumbles by diffusion, unless it was fitted. Common leaps raise the usual step themselves."""
    lengths = steps.moves[:, 0]
    unrelated = np.random.default_rng(0).integers(len(steps.values), size=(2, 200))
    if steps.growth[0] < _SMOOTH_ATOMS or not _are_mostly_turns(*steps.values[unrelated]):
        return np.zeros(0, int)
    some = np.arange(0, len(lengths), 1 + len(lengths) // _MOST_JUDGED)
    is_long = lengths[some] > _COMMON_TURN * steps.beside(some, lengths, quantile=0.25)
    found = some[is_long] if is_long.mean() > _COMMON else _far_beyond(steps, lengths, _TURN)
    rows = steps.rows[found]
    return found if _are_mostly_turns(steps.values[rows], steps.values[rows + 1]) else found[:0]


def _are_mostly_turns(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a rigid fit takes away most of the move, for most of these pairs of frames."""
    overlap = np.linalg.svd(before.swapaxes(1, 2) @ after, compute_uv=False).sum(1)
    once_fitted = np.square(before).sum((1, 2)) + np.square(after).sum((1, 2)) - 2 * overlap
    return bool(2 * np.sum(once_fitted < np.square(after - before).sum((1, 2)) / 2) > len(before))


def _back_to_the_start(steps: Steps) -> np.ndarray:
    """To the very structure with which the run began, loose partners and all."""
    first, step = steps.rows[np.searchsorted(steps.runs, steps.runs)], steps.moves[:, 0]
    is_back = steps.between(first, steps.rows + 1)[:, 0] < _START_AGAIN * np.minimum(step, np.median(step))
    found = np.flatnonzero(is_back & (steps.rows > first + 10) & (steps.values.shape[1] >= 4))[
        :_MOST_CONFIRMED
    ]
    if not len(found):
        return found
    view, frames, began = (
        distances_view(steps.data.spec.shape[0]),
        steps.frames[found],
        steps.data.starts[steps.runs[found]],
    )
    before, after, start = (view.of(steps.data.frames[each]) for each in (frames, frames + 1, began))
    return found[view.moves(after, start).max(1) < _SAME_START * view.moves(after, before).max(1)]


def _of_most_columns(steps: Steps) -> np.ndarray:
    columns, torn = np.flatnonzero(steps.growth > _SMOOTH), np.zeros(len(steps.rows), int)
    for column in columns:
        values = steps.values[:, column]
        moves = np.abs(np.diff(values))[steps.rows]
        found = _far_beyond(steps, np.minimum(moves, np.ptp(values) - moves), _LEAP)  # it may be an angle
        torn[found] += _could_have_walked(values, steps.rows[found])
    return np.flatnonzero((torn > 0) & (2 * torn >= len(columns)))


def _could_have_walked(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether the path also covers that ground in small steps. Over a barrier, it doesn't."""
    stretches = np.split(values, rows + 1)
    low, high = np.array([[stretch.min(), stretch.max()] for stretch in stretches]).T[:, :, None]
    ends = np.sort([values[rows], values[rows + 1]], 0)
    span = ends[1] - ends[0]
    is_covered = (low < ends[0] + 0.2 * span) & (high > ends[1] - 0.2 * span)
    return is_covered.any(0)


def _of_all_together(steps: Steps, least: float) -> np.ndarray:
    """Many coordinates forget their values at once, by `least` deviations. A transition changes few."""
    columns = np.flatnonzero((steps.unrelated.mean(0) > _MEMORY) & (steps.growth > _SMOOTH_AMONG_MANY))
    if len(columns) < _FEWEST_TOGETHER:
        return np.zeros(0, int)
    large = np.quantile(steps.moves[:: 1 + len(steps.moves) // 2**13, columns], 1 - _LARGE, axis=0)
    shares, if_unrelated = ((moves[:, columns] > large).mean(1) for moves in (steps.moves, steps.unrelated))
    found = np.flatnonzero(shares >= np.median(if_unrelated))[:_MOST_JUDGED]
    noise = np.sqrt(_LARGE * (1 - _LARGE) / len(columns))
    return found[shares[found] - steps.beside(found, shares) > least * noise]
