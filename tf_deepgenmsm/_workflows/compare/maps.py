"""Each system's frames on the same one or two axes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..report import TICA_LABELS, Findings, has_plain_axes


class SharedMap(NamedTuple):
    """`points` are by system, and go with the `weights` of its findings. `limits` are each axis's ends."""

    labels: list[str]
    limits: list[tuple[float, float]]
    points: dict[str, np.ndarray]


def shared_map(findings: Mapping[str, Findings], slow_directions: np.ndarray) -> SharedMap:
    """The columns, a dipeptide's Ramachandran plot, or the slowest coordinates within the systems."""
    first = next(iter(findings.values()))
    if has_plain_axes(first.data.spec) or all(map(_is_dipeptide, findings.values())):
        labels, points = first.labels, {name: found.points for name, found in findings.items()}
    else:
        labels = TICA_LABELS[: slow_directions.shape[1]]
        points = {name: _projected(found, slow_directions) for name, found in findings.items()}
    every = np.concatenate(list(points.values()))
    return SharedMap(labels, list(zip(every.min(0), every.max(0) + 1e-9)), points)


def _is_dipeptide(found: Findings) -> bool:
    return found.angular and found.data.topology is not None and found.data.topology.n_residues == 3


def _projected(found: Findings, directions: np.ndarray) -> np.ndarray:
    points = found.data.frames.map(lambda frames: found.model.internals.features_of(frames) @ directions)
    return points[found.shown]
