"""The tests' results in words, each with its cause and remedy."""

import math
from typing import NamedTuple

import numpy as np

from ..._common.wording import PICOSECONDS
from ..frames import Trajectories
from .beats import beat_of
from .leaps import leaps_of
from .memory import memory_of, memory_scores
from .restarts import is_explored, restarts_in_words
from .steps import Steps
from .views import atoms_view, column_count, columns_view

_FEWEST_STEPS = 100
_FEW_PAIRS, _MANY_PAIRS = 300, 2000  # from which no memory is a finding, and then one against the order
_SHORT_STEP = 10.0  # ps, in which no molecule forgets all
_FEW_SEAMS, _MOST_COLUMNS = 20, 48
_REPLICAS = "If it is one slot of a replica exchange, fit plain runs that start from its states"


class _Findings(NamedTuple):
    discontinuities: tuple[str, ...] = ()
    is_memoryless: bool = False


def discontinuities_of(data: Trajectories) -> tuple[str, ...]:
    """A line on why these frames are no trajectory, or none if they may be one."""
    return _findings(data).discontinuities


def is_memoryless(data: Trajectories) -> bool:
    """Whether no frame shows a trace of the one before, whatever the cause."""
    return _findings(data).is_memoryless


def _findings(runs: Trajectories) -> _Findings:
    """Of biased runs no dynamics are asked, so only their plain companions are judged."""
    is_adaptive = runs.weights is not None and runs.weights.is_adaptive
    if (data := runs if is_adaptive else runs.plain) is None or (is_adaptive and is_explored(data)):
        return _Findings()
    known = data.frames.known
    if (key := ("continuity", is_adaptive, *data.lengths)) not in known:
        restarts = None if is_adaptive else restarts_in_words(data)
        known[key] = _Findings((restarts,)) if restarts else _examined(data)
    return known[key]


def _examined(data: Trajectories) -> _Findings:
    if data.timeline.pair_count(1) < _FEWEST_STEPS:
        return _Findings()
    memory = memory_of(data)
    if not memory.is_seen:
        step = data.dt * data.stride * PICOSECONDS.get(data.time_unit, math.inf)
        is_telling = memory.pairs >= _MANY_PAIRS or (data.topology is not None and step <= _SHORT_STEP)
        line = (
            f"{data.names[0]}: no frame shows a trace of the one before, so no timescale is physical. If the "
            "frames were shuffled or drawn from clusters, give them all in the order of time. If they are in "
            "order, save them more often."
        )
        return _Findings((line,) if is_telling else (), memory.pairs >= _FEW_PAIRS)
    return _Findings(tuple(filter(None, [_leaps_in_words(data)])))


def _column_steps(data: Trajectories) -> Steps | None:
    """In the columns or torsions with the clearest memory."""
    if not (count := column_count(data.spec)):
        return None
    scores, pairs = memory_scores(data, columns_view(data.spec))
    picked = np.argsort(-scores) if pairs else np.arange(count)
    return Steps(data, columns_view(data.spec, picked[:_MOST_COLUMNS]))


def _leaps_in_words(data: Trajectories) -> str | None:
    columns, atoms = _column_steps(data), data.topology and Steps(data, atoms_view(data.topology))
    beats = [beat_of(steps) for steps in (columns, atoms) if steps is not None]
    if beat := max(filter(None, beats), key=lambda beat: beat.evidence, default=None):
        frame, period = beat.frame, beat.period * data.stride
        when, is_seam = f"every {period:,} frames", beat.period >= (100 if beat.cuts_evenly else 2000)
        lengths = f"--lengths {period}" if beat.cuts_evenly else "their --lengths"
        cut = f"If it is runs laid end to end, give {lengths}"
    elif len(frames := leaps_of(columns, atoms)):
        frame, is_seam = int(frames[0]), len(frames) <= _FEW_SEAMS
        when = "once" if len(frames) == 1 else f"{len(frames):,} times"
        cut = "If it is runs laid end to end, give their --lengths. If it is picked frames, give them all"
    else:
        return None
    (name, number), causes = data.origin_of(frame), [cut, _REPLICAS] if is_seam else [_REPLICAS, cut]
    return (
        f"{name}: the run jumps {when}, as at frame {number:,}, further than its dynamics can. These frames "
        f"are no trajectory, so no timescale is physical. {'. '.join(causes)}."
    )
