"""Lagged pairs as a `tf.data.Dataset`."""

import itertools
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import tensorflow as tf

from ..._common.errors import InputError, require_choice, require_integer
from ..._data import MEMORY_BYTES, FrameStore, LaggedPairs, Trajectories, counted_once
from ..._hyperparameters.choices import LONGEST_HORIZON
from ..._inputs import read_trajectories
from ..._io.runs import lag_in_frames
from ..._io.sources import Inputs

Frames: TypeAlias = np.ndarray | tf.Tensor
Starts: TypeAlias = Frames | tuple[Frames, Frames]
Batch = tuple[Starts, Frames] | tuple[Starts, Frames, Frames]  # the third holds weights


@dataclass(frozen=True, eq=False)
class DatasetSource:
    """What a dataset was made from. `model.fit` checks the lag, and learns what a frame is, from this."""

    data: Trajectories
    lag: int
    horizon: int | None
    pairs: LaggedPairs
    seed: int

    def steady(self) -> tf.data.Dataset:
        """The same pairs in one fixed order, so that the same networks give the same estimate."""
        return _batches(self, _STEADY_BATCH, True, False)


_STEADY_BATCH = 4096
_SOURCES: weakref.WeakKeyDictionary[tf.data.Dataset, DatasetSource] = weakref.WeakKeyDictionary()


def starts_and_steps(x: Frames | tuple[Frames, Frames]) -> tuple[Frames, Frames | None]:
    """The first half of a batch, which holds the steps too if the dataset has a horizon."""
    return x if isinstance(x, tuple) else (x, None)


def without_weightless(batch: Batch) -> Batch:
    """Drop the pairs whose weight is zero, and refuse any number that can't be a weight."""
    if len(batch) == 2:
        return batch
    weights = np.asarray(batch[-1], np.float64)
    if weights.shape != (len(batch[1]),):
        raise InputError(
            f"sample_weight needs one number for each of {len(batch[1]):,} pairs; got the shape "
            f"{weights.shape}"
        )
    if len(bad := weights[~(np.isfinite(weights) & (weights >= 0))]):
        raise InputError(f"sample_weight must be finite, and not negative; got {bad[0]:g}")
    return tf.nest.map_structure(lambda part: np.asarray(part)[weights > 0], tuple(batch))


class WeightedBatch(NamedTuple):
    """The parts of a batch. The weights are ones if it has none."""

    x: Frames
    steps: Frames | None
    y: Frames
    weights: np.ndarray
    as_given: Batch

    @property
    def has_weights(self) -> bool:
        return len(self.as_given) == 3


def weighted_batches(batches: Iterable[Batch]) -> Iterator[WeightedBatch]:
    """Without the pairs whose weight is zero."""
    for batch in map(without_weightless, batches):
        if size := len(batch[1]):
            weights = np.asarray(batch[-1], np.float64) if len(batch) == 3 else np.ones(size)
            yield WeightedBatch(*starts_and_steps(batch[0]), batch[1], weights, batch)


def weights_differ(weights: FrameStore) -> bool:
    return any((chunk != weights[:1]).any() for chunk in weights.chunks())


def fingerprints(batch: Batch) -> np.ndarray:
    """A number for each pair. Equal pairs, and in practice only those, have equal ones."""
    parts = [tf.reshape(tf.cast(part, tf.float64), [len(part), -1]) for part in tf.nest.flatten(batch)]
    return tf.fingerprint(tf.concat(parts, 1)).numpy().view(np.uint64)[:, 0]


def source_of(batches: object) -> DatasetSource | None:
    """None unless `batches` came straight from `lagged_dataset`."""
    return _SOURCES.get(batches) if isinstance(batches, tf.data.Dataset) else None


def lagged_dataset(
    data: Inputs,
    lag: int | str,
    *,
    batch_size: int = 1024,
    validation_split: float | None = None,
    shuffle: bool = True,
    seed: int = 0,
    horizon: int | None = None,
) -> tf.data.Dataset | tuple[tf.data.Dataset, tf.data.Dataset]:
    """Batches (x, y), with y one lag after x in the same run, for `model.fit`.

    Args:
        data: anything that `read_trajectories` takes or returns. With weights, batches are (x, y, w(x)).
        lag: frames of the input, or a time such as "10ps".
        batch_size: the most pairs in a batch. Batches are evened out, because the losses average
            over a batch and a tiny last one would be noise.
        validation_split: if given, return (training, validation). That share of the pairs is held
            out in blocks of time, and the two sets have no frame in common.
        shuffle: mix the pairs, anew in each epoch. Validation pairs are mixed once.
        seed: fixes the mixing.
        horizon: for the loss "ml-slow". Batches become ((x, steps), y), where x lies `steps` lags before y:
            1, 2, 4 and so on up to this, at random. About half of the slowest timescale, in lags, is best.
    """
    require_integer("batch_size", batch_size, 1)
    require_choice("horizon", horizon, [None, *(2**p for p in range(LONGEST_HORIZON.bit_length()))])
    data = counted_once(read_trajectories(data))
    lag = lag_in_frames(lag, data)
    source = DatasetSource(data, lag, horizon, LaggedPairs.of(data, lag), seed)
    if validation_split is None:
        return _batches(source, batch_size, shuffle, True)
    training, validation = source.pairs.split(validation_split)
    return (
        _batches(replace(source, pairs=training), batch_size, shuffle, True),
        _batches(replace(source, pairs=validation), batch_size, shuffle, False),
    )


def _batches(source: DatasetSource, size: int, shuffle: bool, anew: bool) -> tf.data.Dataset:
    frames, pairs, weights = source.data.frames, source.pairs, source.data.weights
    n_batches = -(-len(pairs) // size)
    edges = np.arange(n_batches + 1) * len(pairs) // n_batches
    window = max(1, MEMORY_BYTES // (4 * frames.frame_bytes + 32) // size)  # batches held at a time
    piece = 1 if window >= n_batches else max(1, window * size // 4096)  # pairs read in one go
    epochs = itertools.count() if anew else itertools.repeat(0)

    def windows() -> Iterator[tuple[np.ndarray, ...]]:
        rng = np.random.default_rng([source.seed, next(epochs)])
        (for_steps,) = rng.spawn(1)
        mix = rng.permutation if shuffle else np.arange
        order = np.append(mix(len(pairs) // piece), len(pairs) // piece)
        for first in range(0, n_batches, window):
            cuts = edges[first : first + window + 1]
            places = cuts[0] + mix(cuts[-1] - cuts[0])
            numbers = order[places // piece] * piece + places % piece
            x, y, steps = pairs.reaching_back(numbers, source.horizon or 1, for_steps)
            yield frames[x], frames[y], steps, cuts - cuts[0], *([] if weights is None else [weights[x]])

    def cut(x: tf.Tensor, y: tf.Tensor, steps: tf.Tensor, cuts: tf.Tensor, *w: tf.Tensor) -> tf.data.Dataset:
        window = (x if source.horizon is None else (x, steps), y, *w)
        bounds = tf.data.Dataset.from_tensor_slices((cuts[:-1], cuts[1:]))
        rows = bounds.map(tf.range)  # a slice would share its buffer, of which `rebatch` logs errors
        return rows.map(lambda some: tf.nest.map_structure(lambda part: tf.gather(part, some), window))

    frame = tf.TensorSpec((None, *frames.shape), frames.dtype)
    numbers = [tf.int64, tf.int64, *([] if weights is None else [tf.float32])]
    dataset = tf.data.Dataset.from_generator(
        windows, output_signature=(frame, frame, *(tf.TensorSpec([None], dtype) for dtype in numbers))
    )
    dataset = dataset.flat_map(cut).apply(tf.data.experimental.assert_cardinality(n_batches))
    _SOURCES[dataset] = source
    return dataset
