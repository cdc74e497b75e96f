"""Whether a file's values belong to the frames: from one frame to the next, they must move together.

Equal times prove little, since most runs of a project have the same ones.
"""

import re
from functools import cached_property

import numpy as np

from ..._common.errors import InputError
from ..continuity import column_count, columns_view, distances_view
from ..frames import Trajectories, wrapped
from .column_file import ColumnFile

_FRAMES, _NUMBERS = 2000, 2**21  # that are looked at, at most
_FEWEST_FRAMES, _ENOUGH_TO_REFUSE = 30, 400
_MOST_VARIABLES, _MOST_SHIFT = 8, 30
_SURE = 6.0  # standard errors of a correlation: among thousands, chance gives under 5
_CLEAR, _BETTER = 0.3, 1.25  # a correlation, and how many times another it must be
_SMALL_MOLECULE = 60  # atoms
_OF_ALL_ATOMS = re.compile(r"ene|pot|vol|temp|box|cell", re.I)  # no one coordinate shows these


class Agreement:
    """Between a file and some consecutive frames from the middle of `places`."""

    def __init__(self, data: Trajectories, places: np.ndarray, file: ColumnFile) -> None:
        self._data, self._file = data, file
        count = min(
            len(places), _FRAMES, max(_ENOUGH_TO_REFUSE + 1, _NUMBERS // int(np.prod(data.spec.shape)))
        )
        self._part = slice((len(places) - count) // 2, (len(places) + count) // 2)
        self._places = places[self._part]
        self._names = file.variables[:_MOST_VARIABLES] or list(file.columns)[:_MOST_VARIABLES]

    @cached_property
    def _moves(self) -> np.ndarray:
        """Of the frames' columns, or of their torsions and distances."""
        spec, frames, moves = self._data.spec, self._data.frames[self._places], []
        if column_count(spec):
            view = columns_view(spec)
            moves.append(wrapped(np.diff(view.of(frames), axis=0), view.periods))
        if spec.topology is not None and spec.shape[0] <= _SMALL_MOLECULE:
            a, b = np.triu_indices(spec.shape[0], 1)
            moves.append(np.diff(np.linalg.norm(frames[:, a] - frames[:, b], axis=2), axis=0))
        elif spec.topology is not None:
            moves.append(np.diff(distances_view(spec.shape[0]).of(frames), axis=0))
        return _scores(np.hstack(moves))

    def _correlations(self, rows: np.ndarray, shifts: list[int]) -> np.ndarray:
        """For each shift of the file against the frames, the strongest between any two coordinates."""
        found = []
        for shift in shifts:
            own = np.roll(rows, -shift)[self._part]
            values = np.column_stack([self._file.columns[name][own] for name in self._names])
            periods = np.array([self._file.periods.get(name, 0.0) for name in self._names])
            moves = _scores(np.nan_to_num(wrapped(np.diff(values, axis=0), periods), posinf=0, neginf=0))
            found.append(np.abs(self._moves.T @ moves).max())
        return np.array(found)

    @property
    def _by_chance(self) -> float:
        return _SURE / np.sqrt(len(self._places))

    def best_of(self, guesses: list[np.ndarray]) -> np.ndarray | None:
        """The rows that clearly go with the frames, if any do."""
        if not guesses or len(self._places) < _FEWEST_FRAMES:
            return None
        strengths = [self._correlations(rows, [0])[0] for rows in guesses]
        return guesses[int(np.argmax(strengths))] if max(strengths) > self._by_chance else None

    def checked(self, rows: np.ndarray, name: str) -> list[str]:
        """Refuses rows that are shifted, or of another run. Returns a caution if there is no telling."""
        if len(self._places) < _FEWEST_FRAMES:
            return []
        shifts = sorted(range(-_MOST_SHIFT, _MOST_SHIFT + 1), key=abs)
        strengths = self._correlations(rows, shifts[: len(rows) // 2])
        if strengths.max() > max(self._by_chance, _CLEAR, _BETTER * strengths[0]):
            shift = shifts[int(strengths.argmax())]
            raise InputError(
                f"{self._file.name}: doesn't match {name}: its values go with the frames that are "
                f"{abs(shift)} {'earlier' if shift > 0 else 'later'} than its times say. Mend the times of "
                "either"
            )
        if strengths[0] > self._by_chance or not self._file.variables:
            return []
        unrelated = f"{self._file.name}: {{}} {name}: none of its variables moves with the frames"
        if self._should_follow:
            raise InputError(unrelated.format("doesn't match") + ". It is of another run, or far off in time")
        return [unrelated.format("could not be checked against") + ". Make sure that both are of one run."]

    @property
    def _should_follow(self) -> bool:
        """Whether the frames hold all that a variable could depend on."""
        data, names = self._data, [name for name in self._names if not _OF_ALL_ATOMS.search(name)]
        if len(self._places) < _ENOUGH_TO_REFUSE or not names:
            return False
        if data.input_atoms is None:
            return bool(set(names) & set(data.columns or ()))
        return data.input_atoms.topology.n_atoms == data.spec.shape[0] <= _SMALL_MOLECULE


def _scores(moves: np.ndarray) -> np.ndarray:
    """Columns of unit length and mean zero, tamed so that one large jump proves nothing."""
    tame = np.tanh(moves / (2 * np.abs(moves).mean(0) + 1e-30))
    tame = tame - tame.mean(0)
    return (tame / (np.linalg.norm(tame, axis=0) + 1e-30)).astype(np.float32)
