"""Teaching the default networks a guess at the states, before `model.fit` trains them."""

import math

import keras
import numpy as np
import tensorflow as tf

from .._classical import Guide, favour_rare
from .._graphs import Graph, gradient_step
from .._states import States

_STEPS, _BATCH, _RATE = 300, 512, 0.01


def teach_guess(
    states: States, guide: Guide, features: np.ndarray, seed: int, strategy: tf.distribute.Strategy
) -> None:
    """A short run of Adam on χ and γ, as in the one-call fit. Frames of rare states are drawn more often."""
    assert states.weighting is not None
    variables = [*states.encoder.network.trainable_variables, *states.weighting.network.trainable_variables]
    cells = guide.cells(features)
    odds = favour_rare(guide.memberships.argmax(1)[cells])
    batches = np.random.default_rng(seed).choice(len(cells), (_STEPS, _BATCH), p=odds / odds.sum())
    with strategy.scope():
        optimizer = keras.optimizers.Adam(_RATE)
        optimizer.build(variables)

    @tf.autograph.experimental.do_not_convert
    def update(*batch: tf.Tensor) -> None:
        gradient_step(states.guided_loss, batch, variables, optimizer, seed)

    step = Graph(lambda *batch: strategy.run(update, batch))  # every replica takes the whole batch
    rate = _RATE * min(1, 8 / math.sqrt(features.shape[1]))
    for done, rows in enumerate(batches):
        optimizer.learning_rate.assign(rate * min((done + 1) / 15, 1 - done / _STEPS))
        step(features[rows], guide.memberships[cells[rows]], guide.origins[cells[rows]])
