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
_MOST_VARIABLES, _MOST_SHIFT, _MOST_SHIFTED = 8, 1000, 400  # the last: coordinates tried at every shift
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

    def _file_moves(self, rows: np.ndarray) -> np.ndarray:
        values = np.column_stack([self._file.columns[name][rows] for name in self._names])
        periods = np.array([self._file.periods.get(name, 0.0) for name in self._names])
        return _scores(np.nan_to_num(wrapped(np.diff(values, axis=0), periods), posinf=0, neginf=0))

    def strength(self, rows: np.ndarray) -> float:
        """The strongest correlation between any two coordinates. Zero if chance could give it."""
        if len(self._places) < _FEWEST_FRAMES:
            return 0.0
        strength = float(np.abs(self._moves.T @ self._file_moves(rows[self._part])).max())
        return strength * (strength > self._by_chance)

    def _best_shift(self, rows: np.ndarray) -> tuple[int, float]:
        """By how many frames the file would have to move to agree best, and the strength then."""
        from scipy.signal import fftconvolve

        reach = min(_MOST_SHIFT, len(rows) // 2)
        moves = self._file_moves(
            rows.take(np.arange(self._part.start - reach, self._part.stop + reach), mode="wrap")
        )
        moves *= np.sqrt(len(moves) / len(self._moves))
        coordinates = self._moves[::-1, :: 1 + self._moves.shape[1] // _MOST_SHIFTED]
        found = np.max(
            [np.abs(fftconvolve(each[:, None], coordinates, "valid", 0)).max(1) for each in moves.T], 0
        )
        return int(found.argmax()) - reach, float(found.max())

    @property
    def _by_chance(self) -> float:
        return _SURE / np.sqrt(len(self._places))

    def best_of(self, guesses: list[np.ndarray]) -> np.ndarray | None:
        """The rows that clearly go with the frames, if any do."""
        strengths = [self.strength(rows) for rows in guesses]
        return guesses[int(np.argmax(strengths))] if any(strengths) else None

    def could_show(self, strength: float) -> bool:
        """Whether these frames are enough to show half of such a strength."""
        return len(self._places) >= _FEWEST_FRAMES and strength > 2 * self._by_chance

    def checked(self, rows: np.ndarray, name: str) -> float:
        """Refuses rows that are shifted, or surely of another run. Returns their strength."""
        if (strength := self.strength(rows)) * _BETTER >= 1 or len(self._places) < _FEWEST_FRAMES:
            return strength
        shift, shifted = self._best_shift(rows)
        if shift and shifted > max(_BETTER * self._by_chance, _CLEAR, _BETTER * strength):
            raise InputError(
                f"{self._file.name}: doesn't match {name}: its values go with the frames that are "
                f"{abs(shift)} {'earlier' if shift > 0 else 'later'} than its times say. Mend the times of "
                "either"
            )
        if not strength and self._should_follow:
            raise InputError(
                f"{self._file.name}: doesn't match {name}: none of its variables moves with the frames. It "
                "is of another run, or far off in time"
            )
        return strength

    @property
    def _should_follow(self) -> bool:
        """Whether the frames hold all that a variable could depend on."""
        data, names = self._data, [name for name in self._file.variables if not _OF_ALL_ATOMS.search(name)]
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
