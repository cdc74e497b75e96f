"""χ: from frames, through their features, to memberships of the states."""

import keras
import numpy as np
import tensorflow as tf

from .._coordinates import Features
from .._graphs import Loss, output_of, penalised
from .._record import Record
from ..losses import vamp_2


class Encoder:
    """Calling it gives the memberships [B, m] of frames. The other methods take features."""

    def __init__(self, featurizer: Features, network: keras.Model, record: Record) -> None:
        self.featurizer, self.network, self.record = featurizer, network, record

    @property
    def piece(self) -> int:
        """Frames to work on at once."""
        return int(np.clip(2**22 // self.featurizer.size, 1, 4096))

    def __call__(self, frames: tf.Tensor, training: bool = False) -> tf.Tensor:
        return self.memberships(self.features(frames), training)

    def features(self, frames: tf.Tensor) -> tf.Tensor:
        return self.featurizer(tf.cast(frames, self.record.dtype))

    def logits(self, features: tf.Tensor, training: bool = False) -> tf.Tensor:
        output = output_of(self.network, features, training)
        return tf.math.log(output + 1e-30) if self.record.softmax else output

    def memberships(self, features: tf.Tensor, training: bool = False) -> tf.Tensor:
        return tf.nn.softmax(self.logits(features, training))

    def chained_vamp_2_loss(
        self, chains: tf.Tensor, weights: tf.Tensor, *, training: bool, key: tf.Tensor
    ) -> Loss:
        """On features [B, links + 1, d] that lie one lag apart. A frame ends one pair and starts the next."""
        rows = tf.shape(chains)[0]
        frames = tf.reshape(tf.transpose(chains, [1, 0, 2]), [-1, chains.shape[2]])
        half = tf.shape(frames)[0] // 2  # the halves run side by side, as x and y otherwise do
        chi = tf.concat([self.memberships(part, training) for part in (frames[:half], frames[half:])], 0)
        starts, _ = tf.split(chi, [-1, rows])  # a split's gradient is quicker than a slice's
        _, ends = tf.split(chi, [rows, -1])
        loss = -vamp_2(starts, ends, tf.transpose(weights))
        return Loss(penalised(loss, self.network), loss)

    def vamp_2_loss(
        self, x: tf.Tensor, y: tf.Tensor, weights: tf.Tensor | None, *, training: bool, key: tf.Tensor
    ) -> Loss:
        loss = -vamp_2(self.memberships(x, training), self.memberships(y, training), weights)
        return Loss(penalised(loss, self.network), loss)
