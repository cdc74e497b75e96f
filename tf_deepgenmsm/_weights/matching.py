"""Which row of a bias file belongs to which frame: by time, or by count where there is none.

Equal times prove little, since most runs of a project have the same ones. So from one frame to the next, the
file's values must also move together with the frames.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common.errors import InputError, warn
from .._common.findings import Finding
from .._common.time_units import converted
from .._continuity import column_count, columns_view, distances_view
from .._data import UNWEIGHTED, FrameStore, Trajectories, slices, wrapped
from .._io.runs import FrameNumbers, as_array
from .column_file import ColumnFile

_FRAMES, _NUMBERS = 2000, 2**21  # that are looked at, at most
_FEWEST_FRAMES, _ENOUGH_TO_REFUSE = 30, 400
_MOST_VARIABLES, _MOST_SHIFT, _MOST_SHIFTED = 8, 1000, 400  # the last: coordinates tried at every shift
_SURE = 6.0  # standard errors of a correlation: among thousands, chance gives under 5
_CLEAR, _BETTER = 0.3, 1.25  # a correlation, and how many times another it must be
_SMALL_MOLECULE = 60  # atoms
_OF_ALL_ATOMS = re.compile(r"ene|pot|vol|temp|box|cell", re.I)  # no one coordinate shows these
_SAME_TIME = 0.05  # of the step between rows, or between frames if that is shorter
_MOST_REPEATED = 0.2  # of the frames, where the parts of a run overlap
_MOST_TRIED = 100  # other inputs, to which a file might belong
_AT_ONCE = 2**18  # frames
_MOST_MISSING = 0.01  # of the frames, at the ends: two programs seldom stop at the same step


@dataclass(frozen=True, eq=False)
class InputFrames:
    """The kept frames of one file, which holds `length` in all.

    `places` are their numbers in the data, `rows` those in the file, and `times` their stamps in ps.
    """

    name: str
    length: int
    places: np.ndarray
    rows: np.ndarray
    times: np.ndarray | None


def frames_by_input(data: Trajectories) -> list[InputFrames]:
    """Group the kept frames by input, in the order given, without those of --plain. A file may have none."""
    plain = set(data.weights.plain_runs if data.weights else ())
    last = max(set(range(len(data))) - plain, default=len(data) - 1)
    stop = data.starts[last] + data.lengths[last]
    parts: dict[str, list[tuple[range, FrameNumbers]]] = {name: [] for name in data.file_lengths}
    first = 0
    for name, rows in data.origins:
        if first < stop:
            parts[name].append((range(first, first + len(rows)), rows))
        first += len(rows)
    inputs = []
    for name, pieces in parts.items():
        places, rows = (_joined([part[k] for part in pieces]) for k in (0, 1))
        inputs.append(InputFrames(name, data.file_lengths[name], places, rows, _stamps_at(data, places)))
    return inputs


def in_frame_order(data: Trajectories, parts: Iterable[tuple[InputFrames, np.ndarray]]) -> FrameStore:
    """Order the ln w of each input as the frames are. Those after the last that has one get no weight."""
    as_given = FrameStore((), np.float64)
    stretches = []  # the first frame of each, and its start and stop in `as_given`
    for frames, logs in parts:
        edges = [0, *(1 + np.flatnonzero(np.diff(frames.places) != 1)).tolist(), len(logs)]
        done = len(as_given)
        stretches += [(int(frames.places[a]), done + a, done + b) for a, b in zip(edges, edges[1:])]
        as_given.extend(logs[piece] for piece in slices(0, len(logs), _AT_ONCE))
    ordered = as_given.stretches((start, stop) for _, start, stop in sorted(stretches))
    while (missing := len(data.frames) - len(ordered)) > 0:
        ordered.append(np.full(min(ordered.chunk_frames, missing), UNWEIGHTED))
    return ordered


def _joined(parts: list[FrameNumbers]) -> np.ndarray:
    """Concatenate them in 32 bits, since there is a number for every frame."""
    arrays = [as_array(part, np.int32) for part in parts]
    return np.concatenate([np.zeros(0, np.int32), *arrays], dtype=np.int32)


def _stamps_at(data: Trajectories, places: np.ndarray) -> np.ndarray | None:
    times = np.empty(0)
    for piece in slices(0, len(places), _AT_ONCE):
        runs, run_of_frame = np.unique(data.runs_of(places[piece]), return_inverse=True)
        if None in (stamps := [data.stamps[run] for run in runs]):
            return None
        times = times if len(times) else np.empty(len(places))
        first, step = np.array(stamps)[run_of_frame].T
        times[piece] = first + step * data.timeline.elapsed(places[piece])
    return times


def paired(inputs: list[InputFrames], files: list[ColumnFile], option: str) -> list[ColumnFile]:
    """Return a file for each input. The parts of a continued run may share one, or an input have several."""
    if len(files) != len(inputs):
        files = [walker for file in files for walker in file.by_walker()]
    if len(files) == len(inputs):
        return files
    if len(inputs) == 1:
        return [functools.reduce(ColumnFile.followed_by, files)]
    if len(files) == 1:
        lengths = np.cumsum([0, *(each.length for each in inputs)])
        stamped = [each.times for each in inputs if each.times is not None]
        are_timed = files[0].times is not None and len(stamped) == len(inputs)
        if are_timed and _distinct_share(np.concatenate(stamped)) == 1:
            return files * len(inputs)
        extra = len(files[0]) - lengths[-1]  # the row at time 0, perhaps
        if extra == 0 or (extra == 1 and files[0].times is not None):
            return [files[0].rows(extra + np.arange(a, b)) for a, b in zip(lengths, lengths[1:])]
    raise InputError(
        f"{option} has {len(files)} table{'s' * (len(files) > 1)} of values for {len(inputs)} inputs "
        f"({inputs[0].name}, {inputs[1].name}, ...); give one for each input, in their order"
    )


def _distinct_share(times: np.ndarray) -> float:
    return 1.0 if (times[1:] > times[:-1]).all() else len(np.unique(times)) / len(times)


def rows_at(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Find the row at each wanted time, or -1. After a restart, a time's last row is the one that counts."""
    order = None if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
    rising, rows = times if order is None else times[order], np.empty(len(wanted), np.int32)
    steps = [np.diff(np.unique(each[:_AT_ONCE])) for each in (rising, wanted)]
    slack = _SAME_TIME * min((float(np.median(each)) for each in steps if len(each)), default=1e-3)
    for piece in slices(0, len(wanted), _AT_ONCE):
        found = np.searchsorted(rising, wanted[piece] + slack, side="right") - 1
        is_found = np.abs(rising[found] - wanted[piece]) <= slack
        rows[piece] = np.where(is_found, found if order is None else order[found], -1)
    return rows


class Agreement:
    """How well a file's values move with some consecutive frames from the middle of `places`."""

    def __init__(self, data: Trajectories, places: np.ndarray, file: ColumnFile) -> None:
        self._data, self._file = data, file
        room = max(_ENOUGH_TO_REFUSE + 1, _NUMBERS // int(np.prod(data.spec.shape)))
        count = min(len(places), _FRAMES, room)
        self._part = slice((len(places) - count) // 2, (len(places) + count) // 2)
        self._places = places[self._part]
        self._by_chance = _SURE / np.sqrt(max(len(self._places), 1))
        self._names = file.variables[:_MOST_VARIABLES] or list(file.columns)[:_MOST_VARIABLES]

    @cached_property
    def _moves(self) -> np.ndarray:
        """The scaled steps of the frames' columns, or of their torsions and distances."""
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
        values = self._file.stacked(self._names, rows)
        periods = np.array([self._file.periods.get(name, 0.0) for name in self._names])
        return _scores(np.nan_to_num(wrapped(np.diff(values, axis=0), periods), posinf=0, neginf=0))

    def strength(self, rows: np.ndarray) -> float:
        """Return the strongest correlation between any two coordinates, or zero if chance could give it."""
        if len(self._places) < _FEWEST_FRAMES:
            return 0.0
        strength = float(np.abs(self._moves.T @ self._file_moves(rows[self._part])).max())
        return strength * (strength > self._by_chance)

    def _best_shift(self, rows: np.ndarray) -> tuple[int, float]:
        """Return by how many frames the file would have to move to agree best, and the strength then."""
        from scipy.signal import fftconvolve

        reach = min(_MOST_SHIFT, len(rows) // 2)
        around = np.arange(self._part.start - reach, self._part.stop + reach)
        moves = self._file_moves(rows.take(around, mode="wrap"))
        moves *= np.sqrt(len(moves) / len(self._moves))
        coordinates = self._moves[::-1, :: 1 + self._moves.shape[1] // _MOST_SHIFTED]
        correlations = (fftconvolve(each[:, None], coordinates, "valid", 0) for each in moves.T)
        found = np.max([np.abs(each).max(1) for each in correlations], 0)
        return int(found.argmax()) - reach, float(found.max())

    def best_of(self, guesses: list[np.ndarray]) -> np.ndarray | None:
        """Return the rows that clearly go with the frames, if any do."""
        strengths = [self.strength(rows) for rows in guesses]
        return guesses[int(np.argmax(strengths))] if any(strengths) else None

    def could_show(self, strength: float) -> bool:
        """Tell whether these frames are enough to show half of such a strength."""
        return len(self._places) >= _FEWEST_FRAMES and strength > 2 * self._by_chance

    def checked(self, rows: np.ndarray, name: str) -> float:
        """Refuse rows that are shifted, or surely of another run. Returns their strength."""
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
    """Scale columns to unit length and mean zero, tamed so that one large jump proves nothing."""
    tame = np.tanh(moves / (2 * np.abs(moves).mean(0) + 1e-30))
    tame = tame - tame.mean(0)
    return (tame / (np.linalg.norm(tame, axis=0) + 1e-30)).astype(np.float32)


class Matcher:
    """Matches files to frames. Ask it for the `rows` of each input, and then for its `findings`.

    If they `must_follow`, a file that doesn't move with its frames is refused where the others do.
    """

    def __init__(self, data: Trajectories, *, must_follow: bool = True) -> None:
        self._data, self._must_follow = data, must_follow
        self._strengths: list[float] = []
        self._unconfirmed: list[tuple[InputFrames, ColumnFile, np.ndarray]] = []

    def rows(self, frames: InputFrames, file: ColumnFile) -> np.ndarray:
        """Find the row of each frame, or -1 for a few at the ends."""
        agreement, sure = Agreement(self._data, frames.places, file), _sure_rows(frames, file)
        if len(sure) == 1:
            rows = sure[0]
        else:
            guesses = sure or [rows for rows in _guessed_rows(self._data, frames, file) if _covers(rows)]
            if (best := agreement.best_of(guesses)) is None and not sure:
                raise InputError(_mismatch(frames, file))
            rows = sure[0] if best is None else best
        if missing := np.count_nonzero(rows[1:] < 0):
            message = f"has no row for {missing:,} frames at an end of {frames.name}; they get no weight"
            warn(message, file=file.name)
        if strength := agreement.checked(rows, frames.name):
            self._strengths.append(strength)
        else:
            self._unconfirmed.append((frames, file, rows))
        return rows

    def findings(self) -> list[Finding]:
        """Note unchecked files. Refuse one that follows another input, or is alone in following none."""
        if not self._unconfirmed:
            return []
        (frames, file, _), *others = self._unconfirmed
        for other, _, rows in others[:_MOST_TRIED]:
            if rows.max() < len(file) and Agreement(self._data, other.places, file).strength(rows):
                raise InputError(
                    f"{file.name}: goes with {other.name}, not with {frames.name}. Give both kinds of file "
                    "in the same order: a shell puts run10 before run2, unless the pattern is in quotes"
                )
        usual = float(np.median(self._strengths or [0.0]))
        if self._must_follow and Agreement(self._data, frames.places, file).could_show(usual):
            raise InputError(
                f"{file.name}: doesn't match {frames.name}, though the other files match their frames"
            )
        template = (
            "{file} could not be checked against {input}: nothing in it moves with the frames. Make sure "
            "that both are of one run, with the same times."
        ) + (" The same goes for {others} more." if others else "")
        figures = {"file": file.name, "input": frames.name, "others": len(others)}
        return [Finding.note("weights.unchecked", template, **figures)]


def _covers(rows: np.ndarray) -> bool:
    found = np.flatnonzero(rows >= 0)
    is_unbroken = len(found) and found[-1] - found[0] + 1 == len(found)
    return bool(is_unbroken and len(rows) - len(found) <= max(2, _MOST_MISSING * len(rows)))


def _sure_rows(frames: InputFrames, file: ColumnFile) -> list[np.ndarray]:
    """Match rows to frames in order, by time, or both ways if both could be meant."""
    in_order = [frames.rows] if len(file) == frames.length else []
    if frames.times is None or file.times is None:
        return in_order
    pieces = slices(0, len(frames.rows), _AT_ONCE)
    if in_order and all(np.allclose(file.times[frames.rows[k]], frames.times[k], 1e-7, 1e-6) for k in pieces):
        return in_order
    if _distinct_share(frames.times) < 1 - _MOST_REPEATED:
        return in_order  # the clock starts again, so a time names no one frame
    by_time = [rows] if _covers(rows := rows_at(file.times, frames.times)) else []
    return (in_order if counts_frames(file) else []) + by_time


def counts_frames(file: ColumnFile) -> bool:
    """Tell whether the times are frame numbers, as from `plumed driver` if it is not told the step."""
    return file.times is not None and np.array_equal(file.times, np.arange(len(file)))


def _guessed_rows(data: Trajectories, frames: InputFrames, file: ColumnFile) -> list[np.ndarray]:
    """Guess the rows: they may come several to a frame, and either file may lack the one at time 0."""
    every = max(1, round(len(file) / frames.length))
    guesses = []
    if abs(len(file) - every * frames.length) <= every:
        guesses += [every * frames.rows + offset for offset in sorted({-1, 0, every - 1, every})]
    if frames.times is None and file.times is not None and data.time_unit != "frames":
        step = converted(data.dt, data.time_unit, "ps")
        guesses += [rows_at(file.times, step * (frames.rows + offset)) for offset in (0, 1)]
    return [np.where(rows < len(file), rows, -1) for rows in guesses]


def _mismatch(frames: InputFrames, file: ColumnFile) -> str:
    head = f"{file.name}: doesn't match {frames.name}"
    if frames.times is None or file.times is None:
        return (
            f"{head}: it has {len(file):,} rows for {frames.length:,} frames, and "
            f"{'the frames have' if frames.times is None else 'it has'} no times to go by. Give a row for "
            "each frame"
        )
    missing = frames.times[rows_at(file.times, frames.times) < 0]
    if not len(missing):
        return f"{head}: the frames' times repeat, and it has {len(file):,} rows for {frames.length:,} frames"
    advice = "Check that both are of the same run, and in ps"
    if file.times.min() < missing[len(missing) // 2] < file.times.max():
        advice = "If it was printed less often, thin the frames to its times with --stride and --begin"
    elif missing[0] > file.times.max() > frames.times[0]:
        advice += ", or cut the frames with --end"
    return (
        f"{head}: it has no row for {len(missing):,} of {len(frames.times):,} frames, the first at "
        f"{missing[0]:.10g} ps. Its times run from {file.times.min():.10g} to {file.times.max():.10g}. "
        f"{advice}"
    )
