"""Every kind of input that Keras takes, as batches of lagged pairs."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from ..._common.errors import InputError
from .datasets import Batch, fingerprints, source_of, without_weightless
from .repeats import without_repeats

BATCH_SIZE = 1024  # Keras's 32 are too few to normalise γ


class AllPairs(NamedTuple):
    """All the pairs, once. Of an endless stream, it is a sample."""

    batches: tf.data.Dataset
    is_sample: bool = False


@dataclass(frozen=True)
class PairInput:
    """`for_keras` is what Keras's loop runs through. `batches` holds the same, and can be read many times."""

    for_keras: tf.data.Dataset | keras.utils.PyDataset | Iterator[Batch]
    batches: tf.data.Dataset
    is_sample: bool = False
    may_repeat: bool = False

    @classmethod
    def of(
        cls, x: Any, y: Any, weights: Any, batch_size: int | None, steps: int | None, seed: int | None = None
    ) -> "PairInput":
        """Arrays are shuffled if there is a `seed`."""
        is_stream = isinstance(x, tf.data.Dataset | keras.utils.PyDataset | Iterator)
        if is_stream == (y is not None):
            raise InputError("give lagged pairs: lagged_dataset(trajectories, lag), or two arrays x and y")
        if not is_stream:
            return cls._of_arrays(as_batch(x, y, weights), batch_size or BATCH_SIZE, seed)
        if weights is not None:
            raise InputError("sample_weight goes with arrays; a dataset gives its weights as (x, y, weights)")
        if isinstance(x, tf.data.Dataset):
            _check_pair(x.element_spec)
            return cls(x, x, may_repeat=True)
        if isinstance(x, Iterator):
            first = [copy.deepcopy(_as_pair(batch)) for batch in itertools.islice(x, steps)]
            again = (
                batch for batch in itertools.chain(first, map(_as_pair, x))
            )  # Keras takes only generators
            return cls(again, _as_dataset(lambda: first), steps is not None)
        return cls._of_py_dataset(x, steps)

    @classmethod
    def _of_arrays(cls, batch: Batch, size: int, seed: int | None) -> "PairInput":
        """They go to Keras as a dataset, since it would cast arrays to float32."""
        if len(lengths := {len(part) for part in tf.nest.flatten(batch[:2])}) > 1 or not len(batch[1]):
            raise InputError(f"x and y must have the same number of frames; got {sorted(lengths)}")
        batch = without_weightless(batch)
        if not len(y := batch[1]):
            raise InputError("sample_weight is zero for every pair")
        pairs = tf.data.Dataset.from_tensor_slices(batch)
        if seed is None:
            return cls(pairs.batch(size), pairs.batch(size))
        mixed = pairs.shuffle(len(y), seed).batch(size, drop_remainder=len(y) > size)
        return cls(mixed, pairs.batch(max(size, BATCH_SIZE)))

    @classmethod
    def _of_py_dataset(cls, dataset: keras.utils.PyDataset, steps: int | None) -> "PairInput":
        count = dataset.num_batches or _required(steps)
        batches = _as_dataset(lambda: (_as_pair(dataset[k]) for k in range(count)))
        return cls(
            dataset, batches.apply(tf.data.experimental.assert_cardinality(count)), not dataset.num_batches
        )

    def first(self, steps: int | None) -> tf.data.Dataset:
        """What one epoch or evaluation covers."""
        if steps is None and self.batches.cardinality() != tf.data.INFINITE_CARDINALITY:
            return self.batches
        return self.batches.take(_required(steps))

    def all_pairs(self, steps: int | None, epochs: int) -> AllPairs:
        one_epoch = self.first(steps)
        if source := source_of(self.batches):
            return AllPairs(source.steady())
        if not self.may_repeat:
            return AllPairs(self.batches, self.is_sample)
        once = without_repeats(self.batches)
        is_endless = (
            once is None
            or once.cardinality() == tf.data.INFINITE_CARDINALITY
            or bool(steps and once.cardinality() < 0 and _has_more(once, steps * epochs))
            or (once is not self.batches and _draws_at_random(once, self.batches))
        )
        return AllPairs(one_epoch, True) if is_endless else AllPairs(once)


def distinct_share(batches: tf.data.Dataset) -> float:
    marks = np.concatenate([fingerprints(batch) for batch in batches])
    return len(np.unique(marks)) / len(marks)


def _has_more(batches: tf.data.Dataset, count: int) -> bool:
    return any(True for _ in batches.skip(count).take(1))


def _draws_at_random(once: tf.data.Dataset, repeated: tf.data.Dataset) -> bool:
    """Whether what was repeated is not the data, but a function that draws one batch of them."""
    if _has_more(once, 1):
        return False
    return len({frozenset(fingerprints(batch)) for batch in repeated.take(2)}) > 1


def _required(steps: int | None) -> int:
    if steps is None:
        raise InputError("the batches never end; give steps_per_epoch, validation_steps or steps")
    return steps


def _check_pair(batch: object) -> None:
    if not isinstance(batch, tuple | list) or len(batch) not in (2, 3):
        raise InputError("batches must be (x, y), or (x, y, weights)")


def _as_pair(batch: Any) -> Batch:
    _check_pair(batch)
    return as_batch(*batch)


def as_batch(x: Any, y: Any, weights: Any = None) -> Batch:
    starts = (np.asarray(x[0]), np.asarray(x[1])) if isinstance(x, tuple) else np.asarray(x)
    if weights is None:
        return starts, np.asarray(y)
    weights = np.asarray(weights, np.float64)
    return starts, np.asarray(y), weights[:, 0] if weights.shape[1:] == (1,) else weights


def _as_dataset(batches: Callable[[], Iterable[Batch]]) -> tf.data.Dataset:
    if (first := next(iter(batches()), None)) is None:
        raise InputError("the input holds no batches")
    specs = tf.nest.map_structure(lambda part: tf.TensorSpec([None, *part.shape[1:]], part.dtype), first)
    return tf.data.Dataset.from_generator(batches, output_signature=specs)
