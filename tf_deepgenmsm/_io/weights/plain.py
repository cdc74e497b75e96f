"""Plain runs, added to biased ones that have their weights."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ..._common.errors import InputError, warnings_ignored
from ..frames import UNWEIGHTED, FrameSpec, FrameStore, Trajectories
from ..sources import Inputs, Item, Reading, expand, for_other_input
from ..tables import BIASED


class ReadItems(Protocol):
    """`read_trajectories` without weights, of inputs that have their names already."""

    def __call__(
        self,
        inputs: Inputs,
        items: list[tuple[str, Item]],
        like: FrameSpec | None,
        reading: Reading,
        *,
        joins: bool = True,
    ) -> Trajectories: ...


def followed_by_plain(
    read: ReadItems, biased: Trajectories, inputs: Inputs, reading: Reading
) -> Trajectories:
    """Only the plain runs' time step means anything, so it is the one that is kept."""
    assert biased.weights is not None
    own: Reading = {
        **for_other_input(reading),
        "select": None,
        "columns": None,
        "periodic": None,
        "categorical": None,
    }
    items = expand(inputs)
    if twice := [name for name, item in items if isinstance(item, Path) and name in biased.file_lengths]:
        raise InputError(f"{twice[0]}: is given both as a biased run and with --plain")
    with warnings_ignored(BIASED):
        plain = read(inputs, items, biased.spec, own)
    if forces := [name for name in plain.biases if "wall" not in name.lower() or name not in biased.biases]:
        raise InputError(
            f"{plain.names[0]}: --plain takes unbiased runs, but {forces[0]} shows a bias in these"
        )
    weights = replace(
        biased.weights,
        logs=_joined(
            biased.weights.logs, plain.frames.map(lambda some: np.full(len(some), UNWEIGHTED, np.float32))
        ),
        cautions=(*biased.weights.cautions, *_if_stopped(plain)),
        plain_runs=(*biased.weights.plain_runs, *range(len(biased), len(biased) + len(plain))),
    )
    return replace(
        biased,
        frames=_joined(biased.frames, plain.frames),
        lengths=biased.lengths + plain.lengths,
        names=biased.names + plain.names,
        dt=plain.dt,
        time_unit=plain.time_unit,
        origins=biased.origins + plain.origins,
        gaps=(*biased.gaps, *((len(biased.frames) + frame, missing) for frame, missing in plain.gaps)),
        volumes=biased.volumes + plain.volumes,
        stamps=biased.stamps + plain.stamps,
        weights=weights,
    )


def _if_stopped(plain: Trajectories) -> list[str]:
    if plain.stride == 1 or len(set(plain.lengths)) <= max(1, len(plain) // 4):
        return []
    return [
        "The plain runs differ in length. If they were stopped on arrival, --stride drops those arrivals, "
        "and the rates are too slow: fit without it."
    ]


def _joined(first: FrameStore, second: FrameStore) -> FrameStore:
    both = FrameStore(first.shape, np.result_type(first.dtype, second.dtype))
    for chunk in itertools.chain(first.chunks(), second.chunks()):
        both.append(chunk)
    return both
