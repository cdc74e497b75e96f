"""The checks that frames are a plain trajectory, each with its cause and remedy."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._common.findings import Finding
from .._common.time_units import converted, is_time_unit
from .._data import Trajectories, hashed
from .leaps import Leaps, leaps_of_columns, leaps_of_molecule
from .memory import memory_of, memory_scores
from .periodic import PeriodicJump, periodic_jump_of
from .steps import NEIGHBOURS, Steps, atoms_view, column_count, columns_view

EXPLORATION_FILE = "explore.json"  # it lies two folders above each run
_FEWEST_RUNS, _SHORT = 20, 100  # runs; frames
_MOST_FRAMES = 2**22
_BY_CHANCE = 0.1  # if more of the other frames repeat, as labels do, a repeated start proves nothing
_FEW_PAIRS, _MANY_PAIRS = 300, 2000  # from which no memory is a finding, and then one against the order
_SHORT_STEP = 10.0  # ps, in which no molecule forgets all
_MOST_COLUMNS = 48
_SURE = "further than its dynamics can. These frames are no trajectory, so no timescale is physical."
_SUSPECTED = "much further than in its other steps. Unless that is its dynamics, no timescale is physical."
_REPLICAS = "If it is one slot of a replica exchange, fit plain runs that start from its states."


class _Findings(NamedTuple):
    discontinuities: tuple[Finding, ...] = ()
    is_memoryless: bool = False
    suspicions: tuple[Finding, ...] = ()


def discontinuities_of(data: Trajectories) -> tuple[Finding, ...]:
    """Return why these frames are no trajectory, or nothing if they may be one."""
    return _findings(data).discontinuities


def suspected_jumps_in(data: Trajectories) -> tuple[Finding, ...]:
    """Return a note on leaps that may yet be dynamics, and so leave the timescales physical."""
    return _findings(data).suspicions


def is_memoryless(data: Trajectories) -> bool:
    """Tell whether no frame shows a trace of the one before, whatever the cause."""
    return _findings(data).is_memoryless


def _findings(runs: Trajectories) -> _Findings:
    """Of biased runs no dynamics are asked, so only their plain companions are judged."""
    runs = runs.unrefined
    if runs.weights is not None and not runs.weights.are_given:  # they are known to be restarted
        return _Findings() if is_explored(runs) else _remembered(_examined, runs)
    return _Findings() if runs.plain is None else _remembered(_examined_as_plain, runs.plain)


def _remembered(examine: Callable[[Trajectories], _Findings], data: Trajectories) -> _Findings:
    known, key = data.frames.known, (examine.__name__, *data.lengths)
    if key not in known:
        known[key] = examine(data)
    return known[key]


def _examined_as_plain(data: Trajectories) -> _Findings:
    if not (is_explored(data) or _start_inside_others(data)):
        return _examined(data)
    template = (
        "{file}: these short runs were restarted from chosen frames, so they cross barriers more often than "
        "plain runs would. Fit them with --adaptive."
    )
    return _Findings((Finding.failed("continuity.restarts", template, file=data.names[0]),))


def is_explored(data: Trajectories) -> bool:
    """Tell whether any run is from a folder of `deepgenmsm explore`."""
    folders = {Path(name).parent for name in data.file_lengths}
    return any(
        (runs := folder.absolute().parent).name == "runs" and (runs.parent / EXPLORATION_FILE).is_file()
        for folder in folders
    )


def _start_inside_others(data: Trajectories) -> bool:
    """Tell whether most runs start at an inner frame of another."""
    if len(data) < _FEWEST_RUNS or np.median(data.lengths) > _SHORT or len(data.frames) > _MOST_FRAMES:
        return False
    keys = data.frames.map(_keys)[:]
    inner = np.delete(keys, np.append(data.starts, data.starts + data.lengths - 1))
    distinct = np.unique(inner)
    return len(distinct) > (1 - _BY_CHANCE) * len(inner) and np.isin(keys[data.starts], distinct).mean() > 0.5


def _keys(frames: np.ndarray) -> np.ndarray:
    """Return a hash of each frame's first ten atoms or columns."""
    return hashed(frames[:, :10].reshape(len(frames), -1).astype(np.float32).view(np.uint32))


def _examined(data: Trajectories) -> _Findings:
    if data.timeline.pair_count(1) < 2 * NEIGHBOURS:
        return _Findings()
    has_memory, pairs = memory_of(data)
    if not has_memory:
        step = converted(data.dt * data.stride, data.time_unit, "ps")
        is_molecule_in_time = data.topology is not None and is_time_unit(data.time_unit)
        is_telling = pairs >= _MANY_PAIRS or (is_molecule_in_time and step <= _SHORT_STEP)
        template = (
            "{file}: no frame shows a trace of the one before, so no timescale is physical. If the frames "
            "were shuffled or drawn from clusters, give them all in the order of time. If they are in order, "
            "save them more often."
        )
        shuffled = Finding.failed("continuity.no_memory", template, file=data.names[0])
        return _Findings((shuffled,) if is_telling else (), pairs >= _FEW_PAIRS)
    return _jumps(data)


def _column_steps(data: Trajectories) -> Steps | None:
    """Return the steps in the columns or torsions with the clearest memory."""
    if not (count := column_count(data.spec)):
        return None
    scores, pairs = memory_scores(data, columns_view(data.spec))
    picked = np.argsort(-scores) if pairs else np.arange(count)
    return Steps(data, columns_view(data.spec, picked[:_MOST_COLUMNS]))


def _jumps(data: Trajectories) -> _Findings:
    columns = _column_steps(data)
    atoms = None if data.topology is None else Steps(data, atoms_view(data.topology))
    periodic = [periodic_jump_of(steps) for steps in (columns, atoms) if steps is not None]
    if jump := max(filter(None, periodic), key=lambda jump: jump.evidence, default=None):
        return _Findings((_periodic(data, jump),))
    if atoms is not None:
        return _of_leaps(data, leaps_of_molecule(atoms, columns))
    return _Findings() if columns is None else _of_leaps(data, leaps_of_columns(columns))


def _periodic(data: Trajectories, jump: PeriodicJump) -> Finding:
    lengths = "--lengths {period}" if jump.cuts_evenly else "their --lengths"
    cut = f"If it is runs laid end to end, give {lengths}."
    causes = [cut, _REPLICAS] if jump.cuts_evenly and jump.period >= 2 * NEIGHBOURS else [_REPLICAS, cut]
    template = " ".join(
        ["{file}: the run jumps every {period:,} frames, as at frame {frame:,},", _SURE, *causes]
    )
    name, number = data.origin_of(jump.frame)
    period = int(jump.period * data.stride)
    return Finding.failed("continuity.jumps", template, file=name, frame=number, period=period)


def _of_leaps(data: Trajectories, leaps: Leaps) -> _Findings:
    if not len(frames := leaps.frames):
        return _Findings()
    cut = "If it is runs laid end to end, give their --lengths. If it is picked frames, give them all."
    causes = [cut, _REPLICAS] if len(frames) < NEIGHBOURS else [_REPLICAS, cut]
    when = "once" if len(frames) == 1 else "{count:,} times"
    opening = f"{{file}}: the run jumps {when}, as at frame {{frame:,}},"
    name, number = data.origin_of(int(frames[0]))
    figures = {"file": name, "frame": number, "count": len(frames)}
    template = " ".join([opening, _SURE if leaps.are_sure else _SUSPECTED, *causes])
    if leaps.are_sure:
        return _Findings((Finding.failed("continuity.jumps", template, **figures),))
    return _Findings(suspicions=(Finding.note("continuity.suspected", template, **figures),))
