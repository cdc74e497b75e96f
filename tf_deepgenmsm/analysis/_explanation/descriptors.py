"""The named quantities by which states are told apart. They need not be the features that χ sees."""

from dataclasses import dataclass, replace

import numpy as np

from ..._io import FrameSpec


@dataclass(frozen=True)
class Descriptor:
    """`circle` is the (low, high) of one that is periodic. `parts` are its residues, or its column."""

    name: str
    unit: str
    parts: tuple[int, ...]
    circle: tuple[float, float] | None = None
    atoms: tuple[int, ...] = ()  # of a torsion
    labels: tuple[int, ...] = ()  # of a categorical column, whose values are places in this list
    ceiling: float = np.inf  # values above it are all alike, so no range ends there


@dataclass(frozen=True, eq=False)
class Descriptors:
    """`values` is [frames, descriptors]. `parts` names the residues, or the columns."""

    each: list[Descriptor]
    values: np.ndarray
    parts: list[str]


def wrapped(values: np.ndarray, circle: tuple[float, float]) -> np.ndarray:
    return (values - circle[0]) % (circle[1] - circle[0]) + circle[0]


def column_descriptors(frames: np.ndarray, spec: FrameSpec, states: np.ndarray) -> Descriptors:
    """`states` are those of the frames."""
    names, values = list(spec.columns or [f"column {k}" for k in range(spec.shape[0])]), frames.copy()
    each = [Descriptor(name, "", (k,), spec.periodic.get(k)) for k, name in enumerate(names)]
    for k, circle in spec.periodic.items():
        values[:, k] = wrapped(values[:, k], circle)
    for k in spec.categories:
        labels, values[:, k] = _by_state(values[:, k], states)
        each[k] = replace(each[k], labels=labels)
    return Descriptors(each, values, names)


def _by_state(values: np.ndarray, states: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """Labels by their usual states, so that each state's make a range; and each frame's place there."""
    labels, label = np.unique(values, return_inverse=True)
    counts = np.zeros((len(labels), states.max() + 1))
    np.add.at(counts, (label, states), 1)
    order = np.argsort(counts.argmax(1), kind="stable")
    return tuple(map(int, labels[order])), np.argsort(order)[label]
