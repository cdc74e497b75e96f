"""Reading for several workers, each of which keeps one stretch of the runs."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from .._common.errors import InputError, log, silenced
from .._common.workers import Workers
from .frames import FrameStore, Trajectories, end_to_end
from .read import read_trajectories
from .sources import Inputs, Reading, expand, topology_of_each

_OF_ALL_FILES = ("lengths", "temperature", "bias", "weights", "windows", "plain", "energy_unit")


def read_in_shares(inputs: Inputs | None, reading: Reading, workers: Workers) -> Trajectories:
    """Each worker reads only its own files, unless they can be understood only together."""
    if workers.count == 1:
        return read_trajectories(inputs, **reading)
    obstacle = _obstacle_to_splitting(inputs, reading, workers.count)
    if obstacle is None:
        own = _read_own(cast(Inputs, inputs), reading, workers)
        shares = workers.exchange(own and replace(own, frames=FrameStore(own.frames.shape, own.frames.dtype)))
        if (obstacle := _disagreement(shares)) is None:
            assert own is not None
            return _joined(cast(list[Trajectories], shares), end_to_end(own.frames, workers))
    log.info("Every worker reads all the input, because %s.", obstacle)
    return _with_own_runs(read_trajectories(inputs, **reading), workers)


def _obstacle_to_splitting(inputs: Inputs | None, reading: Reading, count: int) -> str | None:
    if given := [name for name in _OF_ALL_FILES if reading.get(name) is not None]:
        return f"--{given[0].replace('_', '-')} applies to all of it"
    with silenced():
        items = [] if inputs is None or isinstance(inputs, Trajectories) else expand(inputs)
    if not items or not all(isinstance(item, Path) for _, item in items):
        return "it is not in files"
    return "there are fewer files than workers" if len(items) < count else None


def _read_own(inputs: Inputs, reading: Reading, workers: Workers) -> Trajectories | None:
    """None if these files are refused. Reading all of them then says why, on every worker."""
    paths = [cast(Path, item) for _, item in expand(inputs)]
    own = _own_stretch([path.stat().st_size for path in paths], workers)
    options = reading.copy()
    if (top := reading.get("top")) is not None:
        tops = topology_of_each(inputs, top, len(paths))[own]
        options["top"] = tops if len(set(map(id, tops))) > 1 else tops[0]
    try:
        return read_trajectories(paths[own], **options)
    except InputError:
        return None


def _own_stretch(sizes: Sequence[int], workers: Workers) -> slice:
    """The stretches are about equally large, and none is empty."""
    ends, edges = np.cumsum([0, *sizes]), [0]
    for k in range(1, workers.count):
        nearest = np.abs(ends - ends[-1] * k / workers.count).argmin()
        edges.append(int(np.clip(nearest, edges[-1] + 1, len(sizes) - workers.count + k)))
    return slice(*[*edges, len(sizes)][workers.rank :][:2])


def _disagreement(shares: list[Trajectories | None]) -> str | None:
    """Why the shares, read apart, may not be what reading them together gives."""
    read = [share for share in shares if share is not None]
    if len(read) < len(shares):
        return "a worker's own files were refused"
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
    return None


def _joined(shares: list[Trajectories], frames: FrameStore) -> Trajectories:
    def of_all(field: str) -> tuple:
        return tuple(itertools.chain.from_iterable(getattr(share, field) for share in shares))

    starts = np.cumsum([0, *(sum(share.lengths) for share in shares)]).tolist()
    return replace(
        shares[0],
        frames=frames,
        lengths=of_all("lengths"),
        names=of_all("names"),
        origins=of_all("origins"),
        volumes=of_all("volumes"),
        stamps=of_all("stamps"),
        biases=tuple(dict.fromkeys(of_all("biases"))),
        gaps=tuple((start + frame, n) for share, start in zip(shares, starts) for frame, n in share.gaps),
        file_lengths={name: n for share in shares for name, n in share.file_lengths.items()},
    )


def _with_own_runs(data: Trajectories, workers: Workers) -> Trajectories:
    """The passes over the data can still be shared, if there are runs enough."""
    if len(data) < workers.count:
        return data
    runs, own = _own_stretch(data.lengths, workers), FrameStore(data.frames.shape, data.frames.dtype)
    start = int(data.starts[runs.start])
    for chunk in data.frames.chunks(start=start, stop=start + sum(data.lengths[runs])):
        own.append(chunk)
    return replace(data, frames=end_to_end(own, workers))
