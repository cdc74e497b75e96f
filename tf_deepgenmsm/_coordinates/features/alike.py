"""Features that can't tell like atoms apart: the values of each set of like features are sorted."""

import itertools
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np
import tensorflow as tf

_MOST_RANKS = 8  # a larger set gives the means of so many stretches of its sorted values

Member = TypeVar("Member")


class SortedSets:
    """`sizes` are those of the sets, whose members lie side by side. Without any, nothing is sorted."""

    def __init__(self, sizes: Sequence[int] | None, count: int) -> None:
        self._blocks = [(size, len(list(sets))) for size, sets in itertools.groupby(sizes or ())]
        self.size = sum(min(size, _MOST_RANKS) for size in sizes) if sizes else count

    def __call__(self, values: tf.Tensor) -> tf.Tensor:
        """[B, count] -> [B, size]."""
        if not self._blocks:
            return values
        parts = tf.split(values, [size * sets for size, sets in self._blocks], 1)
        return tf.concat([_ranked(part, *block) for part, block in zip(parts, self._blocks)], 1)


def _ranked(values: tf.Tensor, size: int, sets: int) -> tf.Tensor:
    if size == 1:
        return values
    means = stretch_means(size)
    ordered = tf.math.top_k(tf.reshape(values, [-1, size]), size).values
    return tf.reshape(ordered @ means, [-1, sets * means.shape[1]])


def stretch_means(size: int) -> np.ndarray:
    """[size, ranks]: from the values of a set, the highest first, to its features."""
    ranks = min(size, _MOST_RANKS)
    stretches = np.eye(ranks, dtype=np.float32)[np.arange(size) * ranks // size]
    return stretches / stretches.sum(0)


def side_by_side(sets: Iterable[list[Member]]) -> tuple[list[Member], list[int]]:
    """The members of the sets, and the sizes that `SortedSets` takes."""
    ordered = sorted(sets, key=len)
    return [member for own in ordered for member in own], [len(own) for own in ordered]


def grouped(members: Iterable[Member], keys: Iterable[Hashable]) -> dict[Hashable, list[Member]]:
    sets: dict[Hashable, list[Member]] = {}
    for member, key in zip(members, keys):
        sets.setdefault(key, []).append(member)
    return sets
