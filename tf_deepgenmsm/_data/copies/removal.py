"""Runs without the frames that repeat others, and what the user is told of those."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._common.errors import warn
from ..._common.findings import Finding
from ..._common.wording import in_words
from ..frame_spec import in_ranges
from ..store import FrameStore
from ..trajectories import Fuller, Repeats, Trajectories
from .candidates import PROBE_MOVES
from .search import Search

_NAMED = 4  # pairs of runs
_COUNTED_ONCE = "{pairs}. The repeated frames count once, which leaves {left:,}."
_IN_WINDOWS = (
    "{pairs}. Umbrella windows are weighed together, so these frames count twice, and the "
    "intervals are too narrow. List each run once."
)


def counted_once(data: Trajectories) -> Trajectories:
    """Leave out the frames that repeat others, with a warning. Runs with none come back as they are."""
    if data.repeats is not None or (data.weights is not None and not data.weights.are_given):
        return data
    runs, pairs = _without_thinned_runs(data)
    kept, sources = _searched(runs)
    pairs += [(runs.names[run], runs.names[source]) for run, source in sorted(sources.items())]
    if not pairs:
        return data
    if data.weights is not None and data.weights.windows is not None:
        finding = Finding.failed("copies.in_windows", _IN_WINDOWS, **_in_words(pairs))
        once, runs, kept = data, data, np.array([[0, len(data.frames)]])
    else:
        once = _stretches_of(runs, kept) if sources else runs
        figures = _in_words(pairs) | {"left": len(once.frames)}
        finding = Finding.note("copies.counted_once", _COUNTED_ONCE, **figures)
    warn(finding)
    return replace(once, fuller=None, repeats=Repeats(finding, runs.lengths, kept))


def without_outside(data: Trajectories, kept: np.ndarray) -> Trajectories:
    """Keep each [start, stop), and leave out the other frames, as repeats are."""
    earlier = data.repeats or Repeats(None, data.lengths, np.array([[0, len(data.frames)]]))
    given = np.flatnonzero(earlier.is_kept)
    repeats = replace(earlier, kept=np.stack([given[kept[:, 0]], given[kept[:, 1] - 1] + 1], 1))
    inside = _stretches_of(data, kept)
    return replace(inside, fuller=None, repeats=repeats, outside=1 - len(inside.frames) / len(data.frames))


def with_fuller_runs(
    data: Trajectories, as_saved: Trajectories, read_only: Callable[[list[int]], Trajectories]
) -> Trajectories:
    """Note which runs are thinned copies, since `data` has all at one interval and no longer shows that.

    `as_saved` has each run at its own interval, and `read_only` reads some of them without the others.
    """
    search = Search(as_saved)
    shares = np.add.reduceat(search.is_repeat, as_saved.starts, dtype=int) / as_saved.lengths
    if not (copies := np.flatnonzero(shares > 0.5).tolist()):
        return data
    pairs = [(as_saved.names[run], as_saved.names[search.sources[run]]) for run in copies]
    return replace(data, fuller=Fuller(read_only(np.flatnonzero(shares <= 0.5).tolist()), pairs))


def _without_thinned_runs(data: Trajectories) -> tuple[Trajectories, list[tuple[str, str]]]:
    """Take the fuller runs, unless weights or labels were made for the frames at the common interval."""
    if data.fuller is None:
        return data, []
    runs, pairs = data.fuller
    if data.weights is not None or data.spec.categories:
        is_kept = ~np.isin(data.names, [name for name, _ in pairs]) | np.isin(data.names, runs.names)
        return _stretches_of(data, np.stack([data.starts, data.starts + data.lengths], 1)[is_kept]), [*pairs]
    frames = in_ranges(runs.frames, data.spec.periodic)
    runs = replace(runs, frames=frames, spec=data.spec, input_atoms=data.input_atoms)
    return replace(runs, file_lengths=data.file_lengths), [*pairs]


def _searched(data: Trajectories) -> tuple[np.ndarray, dict[int, int]]:
    """Return the [start, stop) of each stretch to keep, and the `sources` of the search."""
    known, key = data.frames.known, ("copies", data.weights is None, *data.lengths)
    if key not in known:
        search = Search(data)
        changes = 1 + np.flatnonzero(search.is_repeat[1:] != search.is_repeat[:-1])
        edges = np.union1d(changes, [*data.starts, len(data.frames)])
        starts, sizes = edges[:-1], np.diff(edges)
        runs = data.runs_of(starts)
        is_crumb = (sizes <= PROBE_MOVES) & np.isin(runs, [*search.sources])  # too short to be searched for
        is_kept = ~search.is_repeat[starts] & ~is_crumb
        known[key] = np.stack([starts, starts + sizes], 1)[is_kept], search.sources
    return known[key]


def _in_words(pairs: Sequence[tuple[str, str]]) -> dict[str, object]:
    """Word the first few pairs, with the copies of one source together."""
    copies: dict[str, list[str]] = {}
    for name, source in pairs[:_NAMED]:
        copies.setdefault("its own frames" if name == source else source, []).append(name)
    clauses = [
        f"{in_words(names)} repeat{'s' * (len(names) == 1)} {source}" for source, names in copies.items()
    ]
    more = [f"and {len(pairs) - _NAMED:,} more like that"] if len(pairs) > _NAMED else []
    return {"pairs": "; ".join([*clauses, *more])}


def _stretches_of(data: Trajectories, kept: np.ndarray) -> Trajectories:
    """Make a run of each [start, stop), with all that is known of its frames. Each lies within one run."""
    runs, sizes = data.runs_of(kept[:, 0]).tolist(), kept[:, 1] - kept[:, 0]
    shifts = np.cumsum(sizes) - kept[:, 1]
    stretches = np.searchsorted(kept[:, 0], [frame for frame, _ in data.gaps], side="left") - 1
    gaps = [(f + int(shifts[k]), n) for (f, n), k in zip(data.gaps, stretches) if k >= 0 and f < kept[k, 1]]
    stamps = [data.stamps[run] for run in runs] if data.stamps else []
    elapsed = data.timeline.elapsed(kept[:, 0]).tolist()
    origins = _origins(data, kept)
    if (weights := data.weights) is not None:
        plain = np.flatnonzero(np.isin(runs, weights.plain_runs)).tolist()
        progress = None if weights.progress is None else _taken(weights.progress, kept)
        weights = replace(
            weights, logs=_taken(weights.logs, kept), plain_runs=tuple(plain), progress=progress
        )
    return replace(
        data,
        frames=_taken(data.frames, kept),
        lengths=tuple(sizes.tolist()),
        names=tuple(data.names[run] for run in runs),
        origins=tuple(origin for _, origin in origins),
        volumes=tuple(data.volumes[part] for part, _ in origins) if data.volumes else (),
        gaps=tuple(gaps),
        stamps=tuple(stamp and (stamp[0] + n * stamp[1], stamp[1]) for stamp, n in zip(stamps, elapsed)),
        weights=weights,
    )


def _origins(data: Trajectories, kept: np.ndarray) -> list[tuple[int, tuple[str, range | np.ndarray]]]:
    """Return what is kept of each of the `origins`, with its number among them."""
    origins = data.origins or tuple(zip(data.names, map(range, data.lengths)))
    edges, found = np.cumsum([0, *(len(rows) for _, rows in origins)]), []
    for start, stop in kept.tolist():
        for part in range(np.searchsorted(edges, start, side="right") - 1, np.searchsorted(edges, stop)):
            (name, rows), first = origins[part], int(edges[part])
            found.append((part, (name, rows[max(start - first, 0) : stop - first])))
    return found


def _taken(store: FrameStore, kept: np.ndarray) -> FrameStore:
    """Return those stretches end to end: the same store each time, so that what it knows is kept."""
    if (key := ("kept", kept.tobytes())) not in store.known:
        store.known[key] = store.stretches(kept.tolist())
    return store.known[key]
