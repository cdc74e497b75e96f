"""What makes a deep MSM behave under `compile`, `fit`, `evaluate` and `save`."""

import inspect
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from .._data import FrameSpec, FrameStore, PathLike, Trajectories, atomic_path
from .._errors import InputError, require_choice
from .._format import Json
from .._graphs import gradient_step, step_key
from .dataset import Batch, Frames, origin_of, starts_and_steps

_ADAPT_FRAMES = 500_000
_NO_WEIGHTS = "batches must be (x, y): K is estimated from unweighted pairs, so weights can't be used"


class PairModel(keras.Model):
    """A Keras model that learns from batches (x, y) of lagged frames.

    Subclasses give `_LOSSES`, `adapt`, `_batch_loss` and `_after_epoch`.
    """

    _LOSSES: tuple[str, ...]

    def __init__(self, seed: int, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.seed = seed
        self._loss_name = self._LOSSES[0]
        self._mean_loss = keras.metrics.Mean(name="loss")

    @property
    def metrics(self) -> list[keras.Metric]:
        return [self._mean_loss]

    def compile(
        self, optimizer: str | keras.Optimizer = "adam", loss: str | None = None, **kwargs: Any
    ) -> None:
        """As in Keras, but `loss` names one of the class's own objectives; by default the first."""
        self._loss_name = self._LOSSES[0] if loss is None else loss
        require_choice("loss", self._loss_name, self._LOSSES)
        if kwargs.get("metrics") or kwargs.get("weighted_metrics"):
            raise InputError("there are no labels, so metrics don't apply; monitor 'loss' or 'val_loss'")
        super().compile(optimizer, **{"jit_compile": False, **kwargs})

    def get_compile_config(self) -> Json | None:
        config = super().get_compile_config()
        return config and {**config, "loss": self._loss_name}

    def compile_from_config(self, config: Json) -> None:
        self.compile(**keras.saving.deserialize_keras_object(config))
        if self.built:
            self.optimizer.build(self.trainable_variables)

    def fit(self, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """As in Keras. Scaling is adapted first if need be, and the kinetics follow every epoch."""
        given = inspect.signature(super().fit).bind(*args, **kwargs).arguments
        if given.get("validation_split"):
            raise InputError("overlapping pairs would leak; use lagged_dataset(..., validation_split=...)")
        if given.get("sample_weight") is not None or given.get("class_weight"):
            raise InputError(_NO_WEIGHTS)
        batches = self._prepare(given.get("x"), given.get("y"), given.get("steps_per_epoch"))
        self._before_training(batches)
        if self.compiled and not self.optimizer.built:
            with self.distribute_strategy.scope():
                self.optimizer.build(self.trainable_variables)
        if isinstance(given["x"], tf.data.Dataset):
            given["shuffle"] = False  # Keras can't shuffle a dataset, and warns if asked to
        else:
            # Keras would cast arrays to float32, and its default of 32 is too few to normalise γ.
            size, shuffle = given.pop("batch_size", None) or 1024, given.pop("shuffle", True)
            pairs = tf.data.Dataset.from_tensor_slices((given["x"], given.pop("y")))
            pairs = pairs.shuffle(len(pairs), self.seed) if shuffle else pairs
            given.update(x=pairs.batch(size, drop_remainder=len(pairs) > size), shuffle=False)
        # Before the user's callbacks, so that every checkpoint holds kinetics that match its networks.
        estimate = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: self._after_epoch(batches))
        given["callbacks"] = [estimate, *(given.get("callbacks") or [])]
        return super().fit(**given)

    def evaluate(
        self, x: Frames | tf.data.Dataset | None = None, y: Frames | None = None, *args: Any, **kwargs: Any
    ) -> float | dict[str, float]:
        self._prepare(x, y, kwargs.get("steps"))
        if y is not None:
            size = (args[0] if args else kwargs.pop("batch_size", None)) or 1024
            x, y = tf.data.Dataset.from_tensor_slices((x, y)).batch(size), None
        return super().evaluate(x, y, *args, **kwargs)

    def predict(
        self, x: Frames | tf.data.Dataset, batch_size: int | None = None, *args: Any, **kwargs: Any
    ) -> np.ndarray:
        if isinstance(x, np.ndarray):
            x = tf.data.Dataset.from_tensor_slices(x).batch(batch_size or 1024)
        return super().predict(x, None, *args, **kwargs)

    def _prepare(self, x: Frames | tf.data.Dataset, y: Frames | None, steps: int | None) -> tf.data.Dataset:
        """Check the input, adapt to it if need be, and return one epoch of it."""
        if isinstance(x, tf.data.Dataset):
            batches = x.take(steps or 1) if x.cardinality() == tf.data.INFINITE_CARDINALITY else x
        elif y is None:
            raise InputError("give lagged pairs: lagged_dataset(trajectories, lag), or two arrays x and y")
        else:
            batches = tf.data.Dataset.from_tensor_slices((x, y)).batch(4096)
        if not isinstance(batches.element_spec, tuple) or len(batches.element_spec) != 2:
            raise InputError(_NO_WEIGHTS)
        if isinstance(batches.element_spec[0], tuple) != (self._loss_name == "ml-slow"):
            raise InputError(
                'the loss "ml-slow" and lagged_dataset(..., horizon=8) go together; the other losses take '
                "pairs one lag apart, from a dataset with no horizon"
            )
        origin = origin_of(x)
        if origin and origin.lag != self.lag:
            raise InputError(f"the model has a lag of {self.lag} frames, but the dataset has {origin.lag}")
        if not self.built:
            with self.distribute_strategy.scope():
                self.adapt(origin.data if origin else self._first_frames(batches))
        return batches

    @staticmethod
    def _first_frames(batches: tf.data.Dataset) -> Trajectories:
        x = batches.element_spec[1]
        if x.shape.rank != 2:
            raise InputError("call model.adapt(trajectories) first: molecular frames need their topology")
        frames = FrameStore(tuple(x.shape[1:]), np.float64 if x.dtype == tf.float64 else np.float32)
        for batch in batches:
            frames.append(np.asarray(starts_and_steps(batch[0])[0]))
            if len(frames) >= _ADAPT_FRAMES:
                break
        return Trajectories(frames, (len(frames),), ("dataset",), FrameSpec(frames.shape))

    def _before_training(self, batches: tf.data.Dataset) -> None:
        pass

    def train_step(self, data: Batch) -> dict[str, tf.Tensor]:
        loss = gradient_step(self._batch_loss, data, self.trainable_variables, self.optimizer, self.seed)
        return self._logs(loss, data[1])

    def test_step(self, data: Batch) -> dict[str, tf.Tensor]:
        key = step_key(self.seed, self._mean_loss.count)  # the same noise in every evaluation
        return self._logs(self._batch_loss(*data, training=False, key=key).reported, data[1])

    def _logs(self, loss: tf.Tensor, x: tf.Tensor) -> dict[str, tf.Tensor]:
        self._mean_loss.update_state(loss, sample_weight=tf.shape(x)[0])
        return {"loss": self._mean_loss.result()}

    def save(self, filepath: PathLike, overwrite: bool = True, **kwargs: Any) -> None:
        """Write one `.keras` file, atomically. A model with a NaN in it is refused."""
        check_model_path(filepath)
        if not is_finite(self):
            raise FloatingPointError(f"{filepath}: not saved, because the model's weights hold a NaN")
        if not overwrite and Path(filepath).exists():
            raise FileExistsError(f"{filepath}: exists, and overwrite is False")
        with atomic_path(filepath) as temporary:
            super().save(temporary, **kwargs)


def is_finite(model: keras.Model) -> bool:
    return all(np.isfinite(weight).all() for weight in model.get_weights())


def check_model_path(path: PathLike) -> None:
    if Path(path).suffix != ".keras":
        raise InputError(f"{path}: a model's file name must end in .keras")
