"""Reading for several workers, each of which keeps one stretch of the runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from .._common.errors import InputError, log, note, silenced
from .._common.workers import Workers
from .._data import Trajectories, concatenated, end_to_end
from .._io.sources import WEIGHT_OPTIONS, Inputs, Reading, expand, topology_of_each
from .read import read_trajectories

_OF_ALL_FILES = ("lengths", *WEIGHT_OPTIONS)
_JUDGED = 1000  # frames
_MOST_REPEATED = 0.01  # of a run, that may count twice where it is cut between workers


def read_in_shares(inputs: Inputs | None, reading: Reading, workers: Workers) -> Trajectories:
    """Let each worker read only its share of the files, unless they make sense only together."""
    if workers.count == 1:
        return read_trajectories(inputs, **reading)
    obstacle = _obstacle_to_splitting(inputs, reading, workers.count)
    if obstacle is None:
        local = _read_local(cast(Inputs, inputs), reading, workers)
        summary = local if isinstance(local, str) else replace(local, frames=local.frames.stretches([]))
        told = workers.exchange(summary)
        shares = [share for share in told if not isinstance(share, str)]
        obstacle = next((share for share in told if isinstance(share, str)), None) or _disagreement(shares)
        if obstacle is None:
            assert not isinstance(local, str)
            for before, after, _ in _seams(shares):
                message = f"may continue {before}, but another worker reads it, so no pair spans the two."
                note(message, file=after)
            return concatenated(shares, end_to_end(local.frames, workers))
    log.info("Every worker reads all the input, because %s.", obstacle)
    return _with_local_runs(read_trajectories(inputs, **reading), workers)


def _obstacle_to_splitting(inputs: Inputs | None, reading: Reading, count: int) -> str | None:
    if given := [name for name in _OF_ALL_FILES if reading.get(name) is not None]:
        return f"--{given[0].replace('_', '-')} applies to all of it"
    with silenced():
        items = [] if inputs is None or isinstance(inputs, Trajectories) else expand(inputs)
    if not items or not all(isinstance(item, Path) for _, item in items):
        return "it is not in files"
    return "there are fewer files than workers" if len(items) < count else None


def _read_local(inputs: Inputs, reading: Reading, workers: Workers) -> Trajectories | str:
    """Read this worker's files, or say why not. If they are refused, reading all will raise the error."""
    paths = [cast(Path, item) for _, item in expand(inputs)]
    stretch = _local_stretch([path.stat().st_size for path in paths], workers)
    options = reading.copy()
    if (top := reading.get("top")) is not None:
        tops = topology_of_each(inputs, top, len(paths))[stretch]
        options["top"] = tops if len(set(map(id, tops))) > 1 else tops[0]
    try:
        share = read_trajectories(paths[stretch], **options)
    except InputError:
        return "a worker's own files were refused"
    if share.fuller is not None:
        return "some files are thinned copies of others"
    is_whole = share.spec.shape == (1,) and not (share.frames[:_JUDGED] % 1).any()
    return "its whole numbers may be labels" if is_whole and reading.get("categorical") is None else share


def _local_stretch(sizes: Sequence[int], workers: Workers) -> slice:
    """Return this worker's stretch. All are about equally large, and none is empty."""
    ends, edges = np.cumsum([0, *sizes]), [0]
    for k in range(1, workers.count):
        nearest = np.abs(ends - ends[-1] * k / workers.count).argmin()
        edges.append(int(np.clip(nearest, edges[-1] + 1, len(sizes) - workers.count + k)))
    return slice(*[*edges, len(sizes)][workers.rank :][:2])


def _disagreement(read: list[Trajectories]) -> str | None:
    """Say why the shares, read apart, may not be what reading them together gives."""
    first = read[0]
    if any(share.weights is not None for share in read):
        return "it has weights"
    if any((s.spec.to_dict(), s.frames.dtype) != (first.spec.to_dict(), first.frames.dtype) for s in read):
        return "the files differ in their atoms, columns or labels"
    starts, steps = np.reshape([stamp for share in read for stamp in share.stamps if stamp], (-1, 2)).T
    has_one_step = all(s.time_unit == first.time_unit and np.isclose(s.dt, first.dt, 1e-3, 0) for s in read)
    if not has_one_step or not np.allclose(steps, steps[:1], 1e-3, 0):
        return "the files differ in their time steps"
    if first.window and len(np.unique(starts)) > 1:
        return f"{first.window} counts from the start of a run, which may lie in another worker's files"
    if not all(is_clean for *_, is_clean in _seams(read)):
        return "parts of a run may be spread over the workers; name the files run by run, in order"
    return None


def _seams(shares: list[Trajectories]) -> Iterator[tuple[str, str, bool]]:
    """Yield each run, and one of another worker that may continue it, by their stamps.

    The seam is *clean* if it lies where one share ends and the next begins, and hardly a frame is repeated.
    """
    names = [name for share in shares for name in share.names]
    holder = np.repeat(np.arange(len(shares)), list(map(len, shares)))
    stamps = [stamp or (np.nan, np.nan) for share in shares for stamp in share.stamps or [None] * len(share)]
    starts, steps = np.transpose(stamps)
    durations = steps * np.concatenate([share.timeline.spans[1] for share in shares])
    ends = starts + durations
    for k in range(len(names)):
        follows = (starts[k] < starts) & (starts < ends[k] + 1.5 * steps[k]) & (holder != holder[k])
        for after in np.flatnonzero(follows):
            repeated = ends[k] - starts[after] - 1.5 * steps[k]
            yield names[k], names[after], bool(after == k + 1 and repeated <= _MOST_REPEATED * durations[k])


def _with_local_runs(data: Trajectories, workers: Workers) -> Trajectories:
    """Keep this worker's runs, so that passes over the data are shared, if there are runs enough."""
    if len(data) < workers.count:
        return data
    runs = _local_stretch(data.lengths, workers)
    start = int(data.starts[runs.start])
    local = data.frames.stretches([(start, start + sum(data.lengths[runs]))])
    return replace(data, frames=end_to_end(local, workers))
